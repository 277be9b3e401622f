"""Run perception and the supervisor at 20 Hz beside a busy core while other nodes come and go."""

import argparse
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
from pictures import moving_pictures, renewed
from sensor_msgs.msg import Image
from verdict import check, finish, megabytes

from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.nodes.runner import spare_from_collection
from support import ros_environment
from support.fixtures import LATEST_MODEL, raw_fields
from support.ros_graph import PERIOD, Graph

VISITOR = Path(__file__).with_name("visitor.py")
VISIT = 4.0  # [s]
DELAYS = (0.0, 1.5)  # [s] until a visitor subscribes; a late one, like RViz, can stall DDS
SETTLING = 60.0  # [s] before memory is first measured


def receive_visitors(namespace, ending, stop):
    """Run visitor nodes one after another, with the middleware's default settings."""
    environment = {name: value for name, value in os.environ.items() if "PROFILES" not in name}
    delays = itertools.cycle(DELAYS)
    while not stop.is_set():
        command = [
            sys.executable,
            VISITOR,
            str(next(delays)),
            "--ros-args",
            "-r",
            f"__ns:={namespace}",
        ]
        process = subprocess.Popen(command, env=environment)
        stop.wait(VISIT)
        process.send_signal(ending)
        process.wait()


class Watch:
    """A log of arrival times. It keeps no messages, so that they cannot stall this process."""

    def __init__(self, graph):
        self.times = {"camera": [], "perception": [], "supervisor": []}
        self.handovers, self._stale = 0, False
        for kind, topic, callback in (
            (SteeringDistribution, "steering_distribution", lambda _: self.note("perception")),
            (HandoverRequest, "handover_request", self._on_request),
        ):
            graph.node.create_subscription(kind, topic, callback, 100)

    def note(self, name):
        self.times[name].append(time.monotonic())

    def _on_request(self, request):
        self.note("supervisor")
        stale = request.requested and request.CAUSE_STALE_INPUT in request.causes
        self.handovers += stale and not self._stale
        self._stale = stale


def soak(graph, seconds):
    nodes = {
        "perception": graph.start("perception", model=LATEST_MODEL),
        "supervisor": graph.start("supervisor", latch=False),
    }
    loop = [Image(**raw_fields(view)) for view in moving_pictures((1164, 874))]
    images = map(renewed, itertools.cycle(loop), itertools.count())
    watch, memory = Watch(graph), []
    graph.connect_camera()
    graph.until(lambda: len(watch.times["perception"]) > 20, lambda: graph.send(next(images)))
    spare_from_collection()
    start = time.monotonic()
    for index in range(round(seconds / PERIOD)):
        graph.send(next(images))
        watch.note("camera")
        if index % round(SETTLING / PERIOD) == round(SETTLING / PERIOD) - 1:
            memory.append([megabytes("RssAnon", node.popen.pid) for node in nodes.values()])
        graph.spin(max(start + (index + 1) * PERIOD - time.monotonic(), 0.002))
    counts = {}
    for name, times in watch.times.items():
        gaps = np.diff([each for each in times if each >= start])
        counts[name], pauses = len(gaps) + 1, np.count_nonzero(gaps > 0.3)
        print(
            f"{name}: {counts[name]} messages, {pauses} gaps over 0.3 s, longest {gaps.max():.3f} s"
        )
    check("stale-input handovers", watch.handovers, at_most=0)
    check("frames answered, %", 100 * counts["perception"] / counts["camera"], at_least=99)
    for name, sizes in zip(nodes, np.transpose(memory), strict=True):
        print(f"{name}: MB each minute, {' '.join(f'{size:.1f}' for size in sizes)}")
        check(f"{name}: growth in memory, MB", sizes[-1] - sizes[0], at_most=2, floor=15)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--kill", action="store_true", help="the other nodes end by SIGKILL")
    given = parser.parse_args()
    ending = signal.SIGKILL if given.kill else signal.SIGINT
    os.environ.update(ros_environment.isolated() | {"ROS_PYTHON_CHECK_FIELDS": "0"})
    busy, stop = subprocess.Popen([sys.executable, "-c", "while True: pass"]), threading.Event()
    visitors = threading.Thread(target=receive_visitors, args=("/soak", ending, stop))
    visitors.start()
    try:
        with Graph("/soak", listening=False) as graph:
            soak(graph, max(60 * given.minutes, SETTLING))
    finally:
        stop.set()
        busy.kill()
        visitors.join()
    finish()


if __name__ == "__main__":
    main()
