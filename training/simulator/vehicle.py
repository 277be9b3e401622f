"""Simulate a car on the rendered road that follows steering and speed commands."""

import math

from icnlm_ros.common.units import Array
from icnlm_ros.training.simulator.car import Car
from icnlm_ros.training.simulator.rendered_road.road import LANE
from icnlm_ros.training.simulator.rendered_road.track import SPEED, Track

ROOM = (LANE - 1.8) / 2  # [m] to either side, until a wheel of a car 1.8 m wide leaves the lane
COMMAND_TIMEOUT = 0.5  # [s] the car brakes after this long without a command
_ACCELERATION, _BRAKING = 4.0, 8.0  # [m/s^2] the car's limits
_FULL_LOCK = 0.6  # [rad]
_LONGEST_STEP = 0.05  # [s]


class Vehicle:
    """Until the first command, the car follows the lane's centre at its initial speed.

    ``time`` counts from that command, and drives the track's fault.
    """

    def __init__(self, track: Track, speed: float, steering_delay: float) -> None:
        self._track, self._wheelbase = track, track.geometry.wheelbase
        self._car = Car(self._wheelbase, steering_delay)
        self.time = self.station = self.yaw_rate = self._age = 0.0
        self.speed = self._wanted = speed
        self._silence: float | None = None

    @property
    def offset(self) -> float:
        """Return the distance in metres to the left of the lane's centre."""
        return self._car.offset

    def pose(self) -> tuple[float, float, float]:
        """Return x, y and the yaw, in a coordinate frame at the road's start."""
        x, y, _ = self._track.road.place(self.station, self.offset).tolist()
        return x, y, self._track.road.bearing(self.station) + self._car.heading

    def view(self) -> Array:
        return self._track.view(self._age, self.offset, self._car.heading, self.station, self.time)

    def command(self, tire_angle: float, speed: float) -> None:
        """Apply a command, unless it is not finite. A negative speed stops the car."""
        if math.isfinite(tire_angle + speed):
            self._car.steer(min(max(tire_angle, -_FULL_LOCK), _FULL_LOCK))
            self._wanted, self._silence = max(speed, 0.0), 0.0

    def advance(self, seconds: float) -> None:
        """Drive on for this long. The car stops at the end of the road."""
        steps, yaw = max(math.ceil(seconds / _LONGEST_STEP), 1), self.pose()[2]
        for _ in range(steps):
            self._move(seconds / steps)
        self.yaw_rate = (self.pose()[2] - yaw) / seconds if seconds else self.yaw_rate

    def _move(self, seconds: float) -> None:
        self._age += seconds
        if self._silence is not None:
            self._silence, self.time = self._silence + seconds, self.time + seconds
        wanted = 0.0 if (self._silence or 0.0) > COMMAND_TIMEOUT else self._wanted
        before = self.speed
        self.speed = min(max(wanted, before - _BRAKING * seconds), before + _ACCELERATION * seconds)
        if self.station >= SPEED * self._track.seconds:
            self.speed = 0.0
        speed = (before + self.speed) / 2
        curvature = self._track.road.curvature(self.station + speed * seconds / 2)
        self._car.advance(seconds, speed, math.atan(self._wheelbase * curvature))
        self.station += speed * seconds
