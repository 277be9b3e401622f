"""The yaw rate of an IMU, however it is mounted."""

import math
from collections.abc import Callable

import numpy as np

from icnlm_ros.common.units import Array

IMU_TYPE = "sensor_msgs/msg/Imu"
FIELDS = [
    f"{name}.{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"
]
_GRAVITY = 9.81  # [m/s^2]
_AXIS_ALIGNED = math.cos(math.radians(15))  # bends and slopes tilt the mean acceleration up to 15°
_FASTEST = 4.0  # [rad/s] bounds the 90th percentile of any car's yaw rate
_VESC_TOPIC = "sensors/imu/raw"


def yaw_rates(values: Array, topic: str, note: Callable[[str], None]) -> Array:
    """Return the yaw rates in rad/s, left positive. ``values`` has one row for each of FIELDS."""
    if not (known := np.isfinite(values).all(axis=0)).any():
        return values[2]
    force = values[3:, known].mean(axis=1)  # the specific force points up at rest
    size = float(np.linalg.norm(force))
    in_g = abs(size - 1) < 0.15
    up = force / size if in_g or size > _GRAVITY / 2 else np.array([0.0, 0.0, 1.0])
    if np.abs(up).max() > _AXIS_ALIGNED:
        up = np.round(up) + 0.0
    if up[2] < 1:
        axis = ", ".join(f"{each:.2g}" for each in up)
        note(f"by gravity, up is ({axis}) on {topic}, so the yaw rate is taken about that axis")
    rates = up @ values[:3]
    if in_g and (topic.endswith(_VESC_TOPIC) or np.quantile(np.abs(rates[known]), 0.9) > _FASTEST):
        note(f"{topic} is in g and degrees a second, as a VESC's is, and is read so")
        return np.radians(rates)
    return rates
