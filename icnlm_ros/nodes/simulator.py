"""The simulator node: a car on a rendered road or track, for trying the whole stack at a desk."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Float64, Header

from icnlm_ros.errors import IcnlmError, needs_extra
from icnlm_ros.model.folder import load_model
from icnlm_ros.nodes.inputs.any_type import TypedInput
from icnlm_ros.nodes.outputs import command_messages, messages
from icnlm_ros.nodes.process.parameters import Parameter, declare
from icnlm_ros.nodes.runner import run_node, steady_timer

_RENDERED_FAULTS = ("fog", "glare", "dirt", "blur", "slipping mount")
PARAMETERS = {
    "model": Parameter(
        "",
        "The folder of the model that will drive. A model car's gets an indoor track, with its own "
        "wheelbase and camera. Any other, or none, gets the road.",
    ),
    "seed": Parameter(0, "Chooses the road or the track.", (0, 2**31 - 1)),
    "clockwise": Parameter(False, "The direction around the indoor track."),
    "initial_speed": Parameter(
        0.0, "The speed in m/s at which a driver keeps the lane until the first command.", (0, 70)
    ),
    "steering_delay": Parameter(0.1, "Seconds from a command until the wheels follow.", (0, 2)),
    "fault": Parameter(
        "none",
        "What goes wrong. Dirt with a fault_growth of 0 is a covered camera.",
        choices=("none", *_RENDERED_FAULTS, "dead camera"),
    ),
    "fault_onset": Parameter(20.0, "Seconds from the first command until it begins.", (0, 1e6)),
    "fault_growth": Parameter(16.0, "Seconds from then until the camera is of no use.", (0, 1e6)),
}

_PERIOD = 0.05  # [s]


class Simulator(Node):
    """Runs in real time, and takes a command of any type that the controller can send."""

    def __init__(self) -> None:
        super().__init__("simulator")
        cv2.setNumThreads(1)
        self._options = options = declare(self, PARAMETERS)
        with needs_extra("offline", "the simulator"):
            from icnlm_ros.training.simulator import vehicle
            from icnlm_ros.training.simulator.rendered_road import faults
        fault = None
        if options.fault in _RENDERED_FAULTS:
            fault = faults.Fault(
                options.fault, options.fault_onset, options.fault_growth, options.seed
            )
        model = load_model(Path(options.model).expanduser()) if options.model else None
        track = vehicle.track_for(model, options.seed, options.clockwise, fault)
        self._vehicle = vehicle.Vehicle(track, options.initial_speed, options.steering_delay)
        self._geometry, self._max_offset = track.geometry, track.room
        self._time, self._in_lane = time.monotonic(), True
        self._images = self.create_publisher(Image, "image", 5)
        self._infos = self.create_publisher(CameraInfo, "camera_info", 5)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._offsets = self.create_publisher(Float64, "~/lane_offset", 10)
        self._commands = TypedInput(self, "command", "command", self._handler_for)
        steady_timer(self, _PERIOD, self._on_frame)
        steady_timer(self, 5 * _PERIOD, self._connect)

    def _connect(self) -> None:
        self._commands.connect()
        if " is a " in self._commands.problem:
            self.get_logger().warning(self._commands.problem, throttle_duration_sec=5.0)

    def _handler_for(self, message_type: str) -> Callable[[Any], None]:
        if (kind := command_messages.KINDS.get(message_type)) is None:
            raise IcnlmError(f"not one of {', '.join(command_messages.KINDS)}")

        def on_command(message: Any) -> None:
            self._catch_up()
            command = command_messages.read(message, kind, self._geometry.wheelbase)
            self._vehicle.command(command.angle, command.speed)

        return on_command

    def _catch_up(self) -> None:
        before, self._time = self._time, time.monotonic()
        self._vehicle.advance(self._time - before)

    def _on_frame(self) -> None:
        self._catch_up()
        vehicle, options, stamp = self._vehicle, self._options, self.get_clock().now().to_msg()
        self._odometry.publish(self._odometry_message(Header(stamp=stamp, frame_id="odom")))
        self._offsets.publish(Float64(data=vehicle.offset))
        if self._in_lane != (abs(vehicle.offset) <= self._max_offset):
            self._in_lane = not self._in_lane
            text = "is back in its lane" if self._in_lane else "has left its lane"
            self.get_logger().warning(f"the car {text}, after {vehicle.station:.0f} m")
        if options.fault == "dead camera" and vehicle.time > options.fault_onset:
            return
        rgb, header = vehicle.view(), Header(stamp=stamp, frame_id="camera")
        lens = self._geometry.optics(rgb.shape[1] / rgb.shape[0])
        self._infos.publish(messages.camera_info_message(lens, rgb, header))
        self._images.publish(messages.image_message(rgb, header))

    def _odometry_message(self, header: Header) -> Odometry:
        message = Odometry(header=header, child_frame_id="base_link")
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y, yaw = self._vehicle.pose()
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        twist.linear.x, twist.angular.z = self._vehicle.speed, self._vehicle.yaw_rate
        return message


def main() -> int:
    return run_node(Simulator, keep_running=True)
