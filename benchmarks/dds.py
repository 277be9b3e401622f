"""Time raw 1164x874 frames over best-effort DDS: perception against a node that only echoes."""

import itertools
import os
import subprocess
import sys
import time

import numpy as np
import rclpy
from pictures import moving_pictures, renewed
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image
from verdict import check, finish, megabytes

from icnlm_ros.msg import SteeringDistribution
from icnlm_ros.nodes.runner import run_node
from support import ros_environment
from support.fixtures import LATEST_MODEL, raw_fields
from support.ros_graph import Graph

TURNS, FRAMES_A_TURN, SOAK_FRAMES = 3, 500, 20_000


def echo():
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(SteeringDistribution, "steering_distribution", 10)
    qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        Image,
        "image",
        lambda image: publisher.publish(SteeringDistribution(header=image.header)),
        qos,
    )
    return node


class Camera:
    def __init__(self, graph):
        self._graph, self._arrivals = graph, {}
        loop = [Image(**raw_fields(each)) for each in moving_pictures((1164, 874))]
        self._images = map(renewed, itertools.cycle(loop), itertools.count())
        graph.connect_camera()
        graph.heard["steering_distribution"] = self  # takes the place of the list of messages
        graph.listen(SteeringDistribution, "steering_distribution")
        graph.until(lambda: self._arrivals, lambda: graph.send(next(self._images)))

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
        return [1000 * (self._arrivals.get(key, np.nan) - began) for key, began in sent.items()]


def main():
    os.environ.update(ros_environment.isolated() | {"ROS_PYTHON_CHECK_FIELDS": "0"})
    # Otherwise glibc returns each frame's memory to the system, which slows the echo most of all.
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**26))
    with Graph("/ours", listening=False) as ours, Graph("/echo", listening=False) as baseline:
        pid = ours.start("perception", model=LATEST_MODEL).popen.pid
        echoing = subprocess.Popen([sys.executable, __file__, "--ros-args", "-r", "__ns:=/echo"])
        try:
            cameras = {"perception": Camera(ours), "echo": Camera(baseline)}
            latencies = {name: [] for name in cameras}
            for _ in range(TURNS):
                for name, camera in cameras.items():
                    latencies[name] += camera.run(FRAMES_A_TURN, 0.05)
        finally:
            echoing.terminate()
            echoing.wait()
        for name, taken in latencies.items():
            median, p99 = np.nanpercentile(taken, [50, 99])
            answered = f"{np.isfinite(taken).sum()} of {len(taken)}"
            print(f"{name}: {answered} at 20 Hz, median {median:.2f} ms, p99 {p99:.2f} ms")
        check(
            "answered, %",
            100 * np.isfinite(latencies["perception"]).mean(),
            at_least=99.9,
            floor=99,
        )
        medians = [np.nanmedian(taken) for taken in latencies.values()]
        check("median latency above the echo, ms", medians[0] - medians[1], at_most=2, floor=9)

        before = megabytes("VmRSS", pid)
        answered = np.isfinite(cameras["perception"].run(SOAK_FRAMES, 0)).sum()
        print(f"{answered} of {SOAK_FRAMES} more frames, back to back")
        check("peak memory, MB", megabytes("VmHWM", pid), at_most=300)
        check("growth over those frames, MB", megabytes("VmRSS", pid) - before, at_most=2, floor=15)
    finish()


if __name__ == "__main__":
    sys.exit(run_node(echo)) if "--ros-args" in sys.argv else main()
