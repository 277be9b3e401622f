"""Simulate a kinematic bicycle, relative to the path that a reference car has driven."""

import math
from collections import deque

_LONGEST_STEP = 0.025  # [s] the largest integration step
_LARGEST_HEADING = 1.2  # [rad] a car at right angles to the path would make no progress along it


class Car:
    """The car stays abreast of the reference. ``offset`` [m] and ``heading`` [rad] are leftwards.

    A command takes effect ``delay`` seconds after it is given, and the tires then turn at up to
    ``servo_rate`` rad/s. Until the first one does, the car steers like the reference car.
    """

    def __init__(
        self,
        wheelbase: float,
        delay: float = 0.0,
        offset: float = 0.0,
        servo_rate: float = math.inf,
    ) -> None:
        self._wheelbase, self._delay, self._servo_rate = wheelbase, delay, servo_rate
        self.put_back()
        self.offset = offset

    def put_back(self) -> None:
        self.offset = self.heading = self._time = self._tire_angle = 0.0
        self._wanted: float | None = None
        self._commands: deque[tuple[float, float]] = deque()

    def steer(self, tire_angle: float) -> None:
        self._commands.append((self._time + self._delay, tire_angle))

    def advance(self, seconds: float, speed: float, path_tire_angle: float) -> None:
        """Drive on while the reference car holds this speed and tire angle."""
        end = self._time + seconds
        while self._time < end:
            while self._commands and self._commands[0][0] <= self._time:
                self._wanted = self._commands.popleft()[1]
            until = min(end, self._time + _LONGEST_STEP)
            if self._commands:
                until = min(until, self._commands[0][0])
            if self._wanted is None:
                self._tire_angle = path_tire_angle
            else:
                turn, last = self._servo_rate * (until - self._time), self._tire_angle
                self._tire_angle = min(max(self._wanted, last - turn), last + turn)
            self._move(speed * (until - self._time), path_tire_angle)
            self._time = until

    def _move(self, distance: float, path_tire_angle: float) -> None:
        """Integrate offset' = r tan(heading) and heading' = r k / cos(heading) - k_path.

        ' is the derivative along the path, k = tan(tire angle) / wheelbase, r = 1 - k_path offset.
        """
        angles = self._tire_angle, path_tire_angle
        curvature, path = (math.tan(each) / self._wheelbase for each in angles)
        stretch = 1 - path * self.offset
        turn = distance * (stretch * curvature / math.cos(self.heading) - path)
        heading = min(max(self.heading + turn, -_LARGEST_HEADING), _LARGEST_HEADING)
        self.offset += distance * stretch * math.tan((self.heading + heading) / 2)
        self.heading = heading
