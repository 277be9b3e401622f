"""Conversion between a Command and each of the message types that vehicles accept."""

import importlib
import math
from typing import Any

from std_msgs.msg import Header

from icnlm_ros.control.limits import Command
from icnlm_ros.errors import IcnlmError

TYPES = {
    "ackermann": "ackermann_msgs/msg/AckermannDriveStamped",
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
    "autoware": "autoware_control_msgs/msg/Control",
}
KINDS = {message_type: kind for kind, message_type in TYPES.items()}


def message_class(kind: str) -> Any:
    package, _, name = TYPES[kind].split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise IcnlmError(
            f"the message {kind} needs {package}; install it, or source the workspace that has it"
        ) from error


def needs_wheelbase(kind: str) -> bool:
    """Return whether the message has a yaw rate instead of an angle, as a twist does."""
    return kind.startswith("twist")


def fill(message: Any, kind: str, command: Command, header: Header, wheelbase: float) -> None:
    if kind in ("ackermann", "twist_stamped"):
        message.header = header
    if kind == "ackermann":
        # Its rates are unsigned limits, where 0 means at once. The command is already limited.
        message.drive.steering_angle, message.drive.speed = command.angle, command.speed
    elif kind == "autoware":
        lateral, longitudinal = message.lateral, message.longitudinal
        message.stamp = lateral.stamp = longitudinal.stamp = header.stamp
        lateral.steering_tire_angle = command.angle
        lateral.steering_tire_rotation_rate = command.angle_rate
        longitudinal.velocity, longitudinal.acceleration = command.speed, command.acceleration
        lateral.is_defined_steering_tire_rotation_rate = longitudinal.is_defined_acceleration = True
    else:
        twist = getattr(message, "twist", message)
        twist.linear.x = command.speed
        twist.angular.z = command.speed * math.tan(command.angle) / wheelbase


def read(message: Any, kind: str, wheelbase: float) -> Command:
    """Return the message's angle and speed. A twist with no speed has the angle 0."""
    if kind == "ackermann":
        return Command(message.drive.steering_angle, message.drive.speed)
    if kind == "autoware":
        return Command(message.lateral.steering_tire_angle, message.longitudinal.velocity)
    twist = getattr(message, "twist", message)
    speed = twist.linear.x
    return Command(math.atan(twist.angular.z * wheelbase / speed) if speed else 0.0, speed)
