"""Simulate a car that follows steering and speed commands, on the road or on the indoor track."""

import math

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.model.model import Model
from icnlm_ros.training.simulator.car import Car
from icnlm_ros.training.simulator.indoor_track.track import FRAME_SIZE, IndoorTrack
from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import Track

COMMAND_TIMEOUT = 0.5  # [s] the car brakes after this long without a command
_ACCELERATION, _BRAKING = 4.0, 8.0  # [m/s^2] the car's limits
_LONGEST_STEP = 0.025  # [s]
_ROAD_SECONDS = 6000.0  # at the road's usual speed, which makes 96 km
_LEAST_STRETCH = 0.2  # nearer to a bend's centre, a place has no clear station


def track_for(
    model: Model | None, seed: int, clockwise: bool = False, fault: Fault | None = None
) -> Track | IndoorTrack:
    """Return the indoor track with the camera of a model car's model, or else the road."""
    geometry = model and Geometry.of(model.car)
    if not (model and geometry and is_model_car(geometry.wheelbase)):
        return Track(seed, _ROAD_SECONDS, fault)
    width = FRAME_SIZE[0]
    size = width, round(width / model.preprocessing.aspect_ratio)
    return IndoorTrack(seed, geometry, size, clockwise, fault)


class Vehicle:
    """Until the first command, the car follows the lane's centre at its initial speed.

    ``time`` counts from that command, and drives the track's fault.
    """

    def __init__(self, track: Track | IndoorTrack, speed: float, steering_delay: float) -> None:
        self._track, self._wheelbase = track, track.geometry.wheelbase
        self._car = Car(self._wheelbase, steering_delay, servo_rate=track.servo_rate)
        self.steering_delay, self.put_back = steering_delay, self._car.put_back
        self.time = self.station = self.yaw_rate = self._age = 0.0
        self.speed = self._wanted = speed
        self._silence: float | None = None

    @property
    def offset(self) -> float:
        """Return the distance in metres to the left of the lane's centre."""
        return self._car.offset

    @property
    def heading(self) -> float:
        """Return the angle in radians to the left of the lane's direction."""
        return self._car.heading

    def pose(self) -> tuple[float, float, float]:
        """Return x, y and the yaw, in the track's coordinate frame."""
        x, y, _ = self._track.road.place(self.station, self.offset).tolist()
        return x, y, self._track.road.bearing(self.station) + self.heading

    def view(self) -> Array:
        return self._track.view(self._age, self.offset, self.heading, self.station, self.time)

    def command(self, tire_angle: float, speed: float) -> None:
        """Apply a command, unless it is not finite. A negative speed stops the car."""
        if math.isfinite(tire_angle + speed):
            self._car.steer(min(max(tire_angle, -self._track.full_lock), self._track.full_lock))
            self._wanted, self._silence = max(speed, 0.0), 0.0

    def advance(self, seconds: float) -> None:
        """Drive on for this long. The car stops at the end of the road."""
        steps, yaw = max(math.ceil(seconds / _LONGEST_STEP), 1), self.pose()[2]
        for _ in range(steps):
            self._move(seconds / steps)
        if seconds:
            self.yaw_rate = math.remainder(self.pose()[2] - yaw, math.tau) / seconds

    def _move(self, seconds: float) -> None:
        self._age += seconds
        if self._silence is not None:
            self._silence, self.time = self._silence + seconds, self.time + seconds
        wanted = 0.0 if (self._silence or 0.0) > COMMAND_TIMEOUT else self._wanted
        before = self.speed
        self.speed = min(max(wanted, before - _BRAKING * seconds), before + _ACCELERATION * seconds)
        if self.station >= self._track.length:
            self.speed = 0.0
        speed = (before + self.speed) / 2
        curvature = self._track.road.curvature(self.station + speed * seconds / 2)
        along = speed * math.cos(self.heading) / max(1 - curvature * self.offset, _LEAST_STRETCH)
        self._car.advance(seconds, along, math.atan(self._wheelbase * curvature))
        self.station += along * seconds
