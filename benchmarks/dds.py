"""Time 1164x874 frames over best-effort DDS: perception against a node that only echoes."""

import itertools
import os
import subprocess
import sys
import time
from array import array

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from pictures import moving_pictures, renewed
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image
from verdict import check, finish, megabytes

from icnlm_ros.msg import SteeringDistribution
from icnlm_ros.nodes.runner import run_node
from support import ros_environment
from support.driving import engage
from support.fixtures import LATEST_MODEL, raw_fields
from support.recordings import jpeg
from support.ros_graph import Graph

TURNS, FRAMES_A_TURN, SOAK_FRAMES = 3, 400, 20_000
TOPICS = {Image: "image", CompressedImage: "image/compressed"}


def echo():
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(SteeringDistribution, "steering_distribution", 10)
    qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

    def answer(image):
        publisher.publish(SteeringDistribution(header=image.header))

    for kind, topic in TOPICS.items():
        node.create_subscription(kind, topic, answer, qos)
    return node


class Camera:
    def __init__(self, graph):
        self._graph, self._arrivals = graph, {}
        self._numbers = itertools.count()  # perception remembers the frames of earlier connections
        graph.heard["steering_distribution"] = self  # takes the place of the list of messages
        graph.listen(SteeringDistribution, "steering_distribution")
        self.connect(Image)

    def connect(self, kind):
        """Publish this kind of message from now on, and wait for its first answer."""
        pictures, graph = moving_pictures((1164, 874)), self._graph
        if kind is Image:
            loop = [Image(**raw_fields(each)) for each in pictures]
            self._images = map(renewed, itertools.cycle(loop), self._numbers)
        else:
            frames = itertools.islice(self._images, 2 * FRAMES_A_TURN)  # which do not repeat
            files = (jpeg(np.reshape(each.data, pictures[0].shape)).tobytes() for each in frames)
            self._images = iter([kind(format="jpeg", data=array("B", each)) for each in files])
        if graph.camera:
            graph.node.destroy_publisher(graph.camera)
        graph.connect_camera(kind, TOPICS[kind])
        graph.spin(0.2)
        self._arrivals.clear()
        graph.until(lambda: self._arrivals, self.send)

    def send(self):
        self._graph.send(next(self._images))

    def append(self, message):
        self._arrivals[message.header.stamp.sec, message.header.stamp.nanosec] = time.perf_counter()

    def run(self, frames, period):
        """Return each frame's latency in ms, or NaN if lost. A period of 0 waits for each reply."""
        sent, start = {}, time.perf_counter()
        self._arrivals.clear()
        for index in range(frames):
            image, began = next(self._images), time.perf_counter()
            stamp = self._graph.send(image).header.stamp
            sent[key := (stamp.sec, stamp.nanosec)] = began
            self._graph.spin(start + (index + 1) * period - time.perf_counter())
            while not period and key not in self._arrivals and time.perf_counter() < began + 0.1:
                self._graph.spin(0.001)
        self.sent = list(sent.values())
        return [1000 * (self._arrivals.get(key, np.nan) - began) for key, began in sent.items()]


def compare(cameras, kind, frames):
    """Return the latencies of perception and of the echo, which take turns."""
    latencies = {name: [] for name in cameras}
    for _, (name, camera) in itertools.product(range(TURNS), cameras.items()):
        latencies[name] += camera.run(frames, 0.05)
    for name, taken in latencies.items():
        describe(f"{name}, {kind}", taken)
    return latencies.values()


def describe(name, taken):
    median, p99 = np.nanpercentile(taken, [50, 99])
    answered = f"{np.isfinite(taken).sum()} of {len(taken)}"
    print(f"{name}: {answered} at 20 Hz, median {median:.2f} ms, p99 {p99:.2f} ms")


def to_command(graph, camera):
    """Return the ms from each frame to the first command after its distribution."""
    commands = []
    graph.node.create_subscription(
        TwistStamped, "command", lambda _: commands.append(time.perf_counter()), 10
    )
    graph.listen(DiagnosticArray, "/diagnostics")
    graph.start("supervisor", novelty_limit=1000, variance_limit=1, lateral_limit=100, latch=False)
    graph.start("controller", speed=1)
    engage(graph, camera.send)
    latencies = np.array(camera.run(FRAMES_A_TURN, 0.05))
    answered = np.array(camera.sent) + latencies / 1000
    return 1000 * (np.append(commands, np.nan)[np.searchsorted(commands, answered)] - camera.sent)


def main():
    os.environ.update(ros_environment.isolated() | {"ROS_PYTHON_CHECK_FIELDS": "0"})
    # Otherwise glibc returns each frame's memory to the system, which slows the echo most of all.
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**26))
    with Graph("/ours", listening=False) as ours, Graph("/echo", listening=False) as baseline:
        pid = ours.start("perception", model=LATEST_MODEL).popen.pid
        echoing = subprocess.Popen([sys.executable, __file__, "--ros-args", "-r", "__ns:=/echo"])
        try:
            cameras = {"perception": Camera(ours), "echo": Camera(baseline)}
            own, echoed = compare(cameras, "raw", FRAMES_A_TURN)
            check("answered, %", 100 * np.isfinite(own).mean(), at_least=99.9, floor=99)
            above = np.nanmedian(own) - np.nanmedian(echoed)
            check("median latency above the echo, ms", above, at_most=2, floor=3.9)

            before = megabytes("VmRSS", pid)
            answered = np.isfinite(cameras["perception"].run(SOAK_FRAMES, 0)).sum()
            print(f"{answered} of {SOAK_FRAMES} more frames, back to back")
            check("peak memory, MB", megabytes("VmHWM", pid), at_most=300)
            check("growth over them, MB", megabytes("VmRSS", pid) - before, at_most=2, floor=15)

            for camera in cameras.values():
                camera.connect(CompressedImage)
            compare(cameras, "JPEG", FRAMES_A_TURN // 4)
        finally:
            echoing.terminate()
            echoing.wait()
        cameras["perception"].connect(Image)
        describe("a raw frame's command", to_command(ours, cameras["perception"]))
    finish()


if __name__ == "__main__":
    sys.exit(run_node(echo)) if "--ros-args" in sys.argv else main()
