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
    max_angle_rate: float = 0.0  # 0 goes by the wheelbase
    max_lateral_acceleration: float = 6.0
    max_acceleration: float = 1.0
    max_deceleration: float = 4.0
    timeout: float = 0.5  # as the supervisor's, it covers a pause of Fast DDS
    start_timeout: float = 0.0  # 0 goes by follows_acceleration
    obey_speed_limit: bool = True
    safety_driver: bool = False
    follows_acceleration: bool = False  # the car does, in place of the speed
    # Which of the optional inputs there are.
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
    """Return the angle after this time, as near to the wanted one as the limits allow."""
    turn = seconds * (settings.max_angle_rate or _ANGLE_RATE / (wheelbase or USUAL_WHEELBASE))
    return within(allowed(wanted, speed, settings, wheelbase), last - turn, last + turn)


def allowed(angle: float, speed: float, settings: ControlSettings, wheelbase: float) -> float:
    """Return the nearest angle that the limits allow at this speed."""
    reach = settings.max_lateral_acceleration * (wheelbase or USUAL_WHEELBASE)
    widest = min(math.atan2(reach, speed * speed), settings.max_angle)
    return within(angle, -widest, widest)


def fastest(angle: float, settings: ControlSettings, wheelbase: float) -> float:
    """Return the highest speed at which the limits allow this angle, or ``max_angle``."""
    curvature = math.tan(min(abs(angle), settings.max_angle)) / (wheelbase or USUAL_WHEELBASE)
    return math.sqrt(settings.max_lateral_acceleration / curvature) if curvature else math.inf


def within(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
