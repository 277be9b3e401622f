"""The controller's settings, and the limits that they put on the steering."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from icnlm_ros.prediction import USUAL_WHEELBASE

_ANGLE_RATE = 1.35  # [rad/s] at a wheelbase of 1 m; a smaller car's bends come more quickly


@dataclass(frozen=True)
class ControlSettings:
    """The controller's parameters, which nodes/controller.py describes. Units are SI."""

    speed: float = 0.0
    wheelbase: float = 0.0  # 0 takes the model's
    max_angle: float = 0.5
    max_angle_rate: float = 0.0  # 0 takes _ANGLE_RATE / wheelbase
    max_lateral_acceleration: float = 6.0
    max_acceleration: float = 1.0
    max_deceleration: float = 4.0
    timeout: float = 0.5  # as the supervisor's, it covers a pause of Fast DDS
    start_timeout: float = 0.0  # 0 takes a default that depends on follows_acceleration
    obey_speed_limit: bool = True
    safety_driver: bool = False
    follows_acceleration: bool = False  # the car obeys the acceleration, and not the speed
    has_target_speed: bool = False
    has_deadman: bool = False


class Command(NamedTuple):
    """A tire angle, left positive, and a forward speed, with their signed rates."""

    angle: float = 0.0
    speed: float = 0.0
    angle_rate: float = 0.0
    acceleration: float = 0.0


def steer(
    last: float,
    wanted: float,
    speed: float,
    seconds: float,
    settings: ControlSettings,
    wheelbase: float,
) -> float:
    """Return the angle after ``seconds``, as near to ``wanted`` as the limits allow."""
    turn = seconds * (settings.max_angle_rate or _ANGLE_RATE / (wheelbase or USUAL_WHEELBASE))
    return within(allowed(wanted, speed, settings, wheelbase), last - turn, last + turn)


def allowed(angle: float, speed: float, settings: ControlSettings, wheelbase: float) -> float:
    """Clip the angle to ``max_angle`` and to the lateral acceleration limit at this speed."""
    reach = settings.max_lateral_acceleration * (wheelbase or USUAL_WHEELBASE)
    widest = min(math.atan2(reach, speed * speed), settings.max_angle)
    return within(angle, -widest, widest)


def fastest(angle: float, settings: ControlSettings, wheelbase: float) -> float:
    """Return the speed at which this angle, up to ``max_angle``, meets the lateral limit."""
    curvature = math.tan(min(abs(angle), settings.max_angle)) / (wheelbase or USUAL_WHEELBASE)
    return math.sqrt(settings.max_lateral_acceleration / curvature) if curvature else math.inf


def within(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
