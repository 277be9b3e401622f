"""The message types, fields and units in which vehicles report their steering and speed."""

import math
import re
from typing import NamedTuple

from icnlm_ros.common.fields import JOINT_STATE_TYPE

ANGLE_UNITS = ("wheel-deg", "wheel-rad", "tire-deg", "tire-rad", "normalized")
YAW_RATE, CURVATURE = "yaw-rate", "curvature"  # [rad/s] and [1/m]; only recordings may have these
YAW_RATES = (YAW_RATE, "yaw-rate-deg")
STEERING_UNITS = (*ANGLE_UNITS, *YAW_RATES, CURVATURE)
TRUE_ANGLE = "true_angle"  # the topic that this package writes


class Convention(NamedTuple):
    """The unit and sign of a format's steering values. None means that the format does not say."""

    angle_unit: str | None = None
    positive: str | None = None
    full_lock: float | None = None
    steering_ratio: float | None = None

    def overridden_by(self, given: object) -> "Convention":
        """Return a copy with each field replaced by the same attribute of ``given``, if set."""
        values = {name: getattr(given, name) or own for name, own in self._asdict().items()}
        return self._replace(**values)

    def missing(self, units: tuple[str, ...] = ANGLE_UNITS) -> dict[str, str]:
        """Return the settings that are still needed to read a value, each with a hint."""
        needed = {"angle_unit": ", ".join(units), "positive": "left, right"}
        if self.angle_unit == "normalized":
            needed["full_lock"] = "tire degrees at a value of 1"
        return {name: hint for name, hint in needed.items() if not getattr(self, name)}

    @property
    def measures_tire(self) -> bool:
        return not str(self.angle_unit).startswith("wheel")

    @property
    def degrees_left(self) -> float:
        """The tire or wheel degrees to the left at a value of 1, for a complete convention."""
        scale = 180 / math.pi if "rad" in str(self.angle_unit) else 1.0
        if self.angle_unit == "normalized":
            scale = self.full_lock or math.nan
        return scale if self.positive == "left" else -scale


_TIRE, _WHEEL = Convention("tire-rad", "left"), Convention("wheel-rad", "left")
# Dataspeed's first generation and its gateway report radians; its second and Raptor, degrees.
_KITS_IN_RADIANS = r"(dbw_\w+|dataspeed_dbw)_msgs/msg/SteeringReport"
_KITS_IN_DEGREES = r"(ds|raptor)_dbw_msgs/msg/SteeringReport"
# Message type, field and convention.
_TYPES = (
    (r"autoware_(auto_)?vehicle_msgs/msg/SteeringReport", "steering_tire_angle", _TIRE),
    (_KITS_IN_RADIANS, "steering_wheel_angle", _WHEEL),
    (_KITS_IN_DEGREES, "steering_wheel_angle", Convention("wheel-deg", "left")),
    (r"ackermann_msgs/msg/AckermannDriveStamped", "drive.steering_angle", _TIRE),
    (r"ackermann_msgs/msg/AckermannDrive", "steering_angle", _TIRE),
)
_AUTOWARE = ("autoware_vehicle_msgs", "autoware_auto_vehicle_msgs")
# The forward speed in m/s, by type.
_SPEED_FIELDS = {
    "geometry_msgs/msg/TwistStamped": "twist.linear.x",
    "geometry_msgs/msg/TwistWithCovarianceStamped": "twist.twist.linear.x",
    "nav_msgs/msg/Odometry": "twist.twist.linear.x",
    **{f"{package}/msg/VelocityReport": "longitudinal_velocity" for package in _AUTOWARE},
    "geometry_msgs/msg/Twist": "linear.x",
    "geometry_msgs/msg/TwistWithCovariance": "twist.linear.x",
    "ackermann_msgs/msg/AckermannDrive": "speed",
    "ackermann_msgs/msg/AckermannDriveStamped": "drive.speed",
    **{f"std_msgs/msg/Float{bits}": "data" for bits in (32, 64)},
}


def speed_field(message_type: str) -> str:
    """Return the field of this type that holds the speed, or an empty string."""
    return "speed" if is_kit_report(message_type) else _SPEED_FIELDS.get(message_type, "")


def yaw_rate_field(message_type: str) -> str:
    """Return the field that holds the yaw rate in rad/s, left positive, or an empty string."""
    speed = speed_field(message_type)
    if speed.endswith("linear.x"):
        return speed.replace("linear.x", "angular.z")
    others = {"sensor_msgs/msg/Imu": "angular_velocity.z"}
    return "heading_rate" if speed == "longitudinal_velocity" else others.get(message_type, "")


def is_kit_report(message_type: str) -> bool:
    """Return whether this is a drive-by-wire kit's SteeringReport.

    Each of these begins with a header and ``steering_wheel_angle``, and has ``enabled``.
    """
    return bool(re.fullmatch(f"{_KITS_IN_RADIANS}|{_KITS_IN_DEGREES}", message_type))


def is_second_choice(message_type: str) -> bool:
    """Return whether this type often duplicates another report, which is then preferred."""
    kits = ("dataspeed_dbw_msgs/", "raptor_dbw_msgs/")
    return message_type.startswith(kits) or message_type.endswith("/AckermannDrive")


def usual_steering(message_type: str, topic: str) -> tuple[str, Convention] | None:
    """Return the steering field and its convention, or None for a topic without known steering."""
    if message_type == JOINT_STATE_TYPE and topic.split("/")[-1] == TRUE_ANGLE:
        return "position.0", _WHEEL
    return next((found[1:] for found in _TYPES if re.fullmatch(found[0], message_type)), None)
