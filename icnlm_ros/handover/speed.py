"""The estimate of the car's speed that the supervisor, the controller and the monitor use."""

import math
from enum import Enum
from typing import Any, NamedTuple

STANDSTILL = 0.1  # [m/s] a speed sensor's noise stays under this


class Source(Enum):
    """Where a speed comes from, with the words that introduce it in a message."""

    MEASURED = "at"
    COMMANDED = "at a commanded"
    LOST = "with no speed, at"  # it should be measured, but is not arriving
    USUAL = "at an assumed"  # nothing measures it, and the controller is not driving


class Speed(NamedTuple):
    """A speed in m/s, its source, and the seconds since the source last gave a value."""

    value: float = 0.0  # negative only if it is measured in reverse
    source: Source = Source.USUAL
    age: float = math.inf

    @property
    def stands(self) -> bool:
        """Return whether a measurement shows that the car is standing."""
        return self.source == Source.MEASURED and abs(self.value) < STANDSTILL

    def __str__(self) -> str:
        return f"{self.source.value} {round(abs(self.value), 1):g} m/s"


class SpeedEstimator:
    """Uses the measured speed, or else the controller's command, or else an assumed speed.

    A value expires after ``timeout`` seconds. A lost measurement counts as at least its last value,
    and with no command also as at least ``fallback``.
    """

    def __init__(self, timeout: float, fallback: float = 0.0) -> None:
        self.timeout, self._fallback = timeout, fallback
        self._has_sensor = self._is_valid = False
        self._measured = self._commanded = 0.0
        self._measured_at = self._commanded_at = -math.inf

    def hear_measured(self, time: float, value: float) -> None:
        """Store a speed that was measured at ``time``. NaN means that the sensor has no value."""
        self._has_sensor, self._is_valid = True, math.isfinite(value)
        if self._is_valid:
            self._measured, self._measured_at = value, time

    def hear_commanded(self, time: float, value: float) -> None:
        if math.isfinite(value):
            self._commanded, self._commanded_at = abs(value), time

    def measurement(self, now: float) -> Speed | None:
        """Return the measured speed, or its last value if it is lost, or None with no sensor."""
        if not self._has_sensor:
            return None
        age = now - self._measured_at
        if self._is_valid and age <= self.timeout:
            return Speed(self._measured, Source.MEASURED, age)
        return Speed(abs(self._measured), Source.LOST, age)

    def estimate(self, now: float, usual: float = 0.0) -> Speed:
        """Return the best estimate. ``usual`` is the usual speed of the model's drives."""
        measured = self.measurement(now)
        if measured is not None and measured.source == Source.MEASURED:
            return measured
        last = max(abs(self._measured), self._commanded)
        if (age := now - self._commanded_at) <= self.timeout:
            return Speed(last, Source.COMMANDED, age)
        if measured is not None:
            return measured._replace(value=max(last, self._fallback))
        return Speed(max(last, usual), Source.USUAL, age)

    def beside(self, prediction: Any, now: float, measured: float | None) -> Speed:
        """Return the speed for a prediction. ``measured`` is NaN if lost, None with no sensor."""
        if measured is not None:
            self.hear_measured(now, measured)
        return self.estimate(now, getattr(prediction, "usual_speed", 0.0))
