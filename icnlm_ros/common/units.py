"""Data sets and reports use steering-wheel degrees; messages use tire radians."""

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

NANOSECONDS = 1_000_000_000  # in a second


def tire_radians_per_wheel_degree(steering_ratio: float) -> float:
    """Return k = pi / (180 ratio). Angles scale by k, variances by k^2 and densities by 1 / k."""
    return math.pi / (180.0 * steering_ratio)


def degrees_of(steering_ratio: float) -> str:
    """Return the name of the angle unit in reports. A ratio of 1 means no steering wheel."""
    return "tire degrees" if steering_ratio == 1 else "steering-wheel degrees"


def stamp_to_nanoseconds(stamp: Any) -> int:
    """Convert a ``builtin_interfaces/Time``, from rclpy or from a bag, to an exact integer."""
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)
