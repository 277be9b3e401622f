"""The controller's settings, and how far they let a command move in one step."""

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
    obey_speed_limit: bool = True
    safety_driver: bool = False
    # Which of the optional inputs there are.
    has_target_speed: bool = False
    has_deadman: bool = False


class Command(NamedTuple):
    """A tire angle, left positive, and a forward speed, with their signed rates."""

    angle: float = 0.0
    speed: float = 0.0
    angle_rate: float = 0.0
    acceleration: float = 0.0


def toward(
    last: Command,
    angle: float,
    speed: float,
    seconds: float,
    settings: ControlSettings,
    wheelbase: float,
) -> Command:
    """The command after this time, as near to the wanted angle and speed as the limits allow."""
    slower, faster = settings.max_deceleration * seconds, settings.max_acceleration * seconds
    turn = seconds * (settings.max_angle_rate or _ANGLE_RATE / (wheelbase or USUAL_WHEELBASE))
    speed = _within(speed, max(last.speed - slower, 0.0), last.speed + faster)
    angle = _within(
        allowed(angle, speed, settings, wheelbase), last.angle - turn, last.angle + turn
    )
    if angle != allowed(angle, speed, settings, wheelbase):  # it cannot unwind that quickly
        speed = min(speed, last.speed)
    if not seconds:
        return last
    return Command(angle, speed, (angle - last.angle) / seconds, (speed - last.speed) / seconds)


def allowed(angle: float, speed: float, settings: ControlSettings, wheelbase: float) -> float:
    """The nearest angle that the limits allow at this speed."""
    reach = settings.max_lateral_acceleration * (wheelbase or USUAL_WHEELBASE)
    widest = min(math.atan2(reach, speed * speed), settings.max_angle)
    return _within(angle, -widest, widest)


def _within(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
