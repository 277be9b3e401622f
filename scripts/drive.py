"""A model drives the simulator's car through the real nodes, until it stops. See `make drive`.

It does what drive.launch.py and a call of the controller's `engage` do.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import processes
import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from icnlm_ros.camera import overlay
from icnlm_ros.common.units import stamp_to_nanoseconds
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import load_model
from icnlm_ros.msg import HandoverRequest
from icnlm_ros.nodes.process.launching import environment_for, simulated_speed
from icnlm_ros.training.evaluation.video import OverlayVideo, open_video
from icnlm_ros.training.simulator.vehicle import track_for

START_TIMEOUT, REPORT_PERIOD, RETRY = 30.0, 2.0, 1.0  # [s]


class Watcher(Node):
    """Engages the controller once, and prints what the car does."""

    def __init__(self, video: OverlayVideo) -> None:
        super().__init__("watcher")
        self._video, self._client = video, self.create_client(Trigger, "controller/engage")
        self.engaged_at, self.refusal = 0.0, "the supervisor is not nominal"
        self.speed = self.offset = self.farthest = 0.0
        self.moved, self._nominal, self._asked, self._told = False, False, -RETRY, 0.0
        self.create_subscription(HandoverRequest, "handover_request", self._on_request, 10)
        self.create_subscription(Odometry, "odom", self._on_odometry, 10)
        self.create_subscription(Float64, "simulator/lane_offset", self._on_offset, 10)
        self.create_subscription(Image, "perception/overlay", self._on_overlay, 2)

    def tell(self, text: str) -> None:
        self._told = time.monotonic()
        print(f"at {self._told - self.engaged_at:4.1f} s: {text}", flush=True)

    def _state(self) -> str:
        return f"{self.speed:4.1f} m/s, {abs(self.offset):.2f} m from the lane's centre"

    def _on_request(self, request: HandoverRequest) -> None:
        if self.engaged_at and self._nominal and request.requested:
            self.tell(request.description)
        self._nominal = request.state == HandoverRequest.STATE_NOMINAL
        if not self.engaged_at and time.monotonic() > self._asked + RETRY:
            self._asked = time.monotonic()
            self._client.call_async(Trigger.Request()).add_done_callback(self._on_answer)

    def _on_answer(self, future: rclpy.Future) -> None:
        if future.result().success:
            self.engaged_at = self.engaged_at or time.monotonic()
            self.tell("engaged")
        self.refusal = future.result().message

    def _on_odometry(self, odometry: Odometry) -> None:
        self.speed = odometry.twist.twist.linear.x
        self.moved |= self.speed > 0
        if self.moved and time.monotonic() > self._told + REPORT_PERIOD:
            self.tell(self._state())

    def _on_offset(self, offset: Float64) -> None:
        self.offset, self.farthest = offset.data, max(self.farthest, abs(offset.data))

    def _on_overlay(self, image: Image) -> None:
        if self.engaged_at:
            picture = np.frombuffer(image.data, np.uint8).reshape(image.height, -1, 3).copy()
            overlay.annotate(picture, np.nan, 1.0, f"rendered; {self._state()}")
            self._video.add_picture(stamp_to_nanoseconds(image.header.stamp), picture)


def drive(model: Path, film: Path, seconds: float, **simulator: object) -> None:
    """Run the nodes and record the overlay. ``simulator`` holds that node's parameters."""
    film.parent.mkdir(parents=True, exist_ok=True)
    loaded = load_model(model)
    with open_video(film, loaded) as video, tempfile.TemporaryDirectory() as state:
        assert video is not None
        own: dict[str, dict[str, object]] = {
            "simulator": {"model": model, **simulator},
            "perception": {"model": model},
            "supervisor": {"state_folder": Path(state)},  # so that no later car inherits a request
            "controller": {"speed": simulated_speed(loaded.car.wheelbase)},
        }
        names = ("simulator", "perception", "supervisor", "controller")
        nodes = [processes.start(name, "drive.yaml", **own.get(name, {})) for name in names]
        try:
            os.environ.update(processes.isolation())
            os.environ.update(environment_for("watcher", processes.CONFIG, os.environ))
            rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
            _watch(Watcher(video), nodes, seconds, track_for(loaded, 0).room)
        finally:
            rclpy.try_shutdown()
            succeeded = processes.stop(nodes)
    if not succeeded:
        sys.exit(1)
    print(f"video: {film}")


def _watch(watcher: Watcher, nodes: list[processes.Process], seconds: float, room: float) -> None:
    began = time.monotonic()
    while watcher.speed or not watcher.moved:
        if any(node.poll() is not None for node in nodes):
            return
        if not watcher.engaged_at and time.monotonic() > began + START_TIMEOUT:
            sys.exit(f"error: the controller does not engage, since {watcher.refusal}")
        if watcher.engaged_at and time.monotonic() > watcher.engaged_at + seconds:
            break
        rclpy.spin_once(watcher, timeout_sec=0.1)
    lane = "has kept its lane" if watcher.farthest <= room else "has LEFT its lane"
    end = "is still driving" if watcher.speed else "has stopped"
    watcher.tell(f"the car {end}, and {lane}; it was at most {watcher.farthest:.2f} m off centre")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="")
    parser.add_argument("--fault", default="fog")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if not given.model:
        sys.exit("error: name a model, as in: make drive MODEL=my_model")
    options = {"fault": given.fault, "fault_onset": 10, "seed": given.seed}
    try:
        drive(Path(given.model).expanduser(), Path("build/drive.mp4"), 60.0, **options)
    except IcnlmError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
