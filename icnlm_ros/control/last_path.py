"""The road ahead as the last sound frame showed it, to stop along when the camera fails."""

import math
from typing import Any

import numpy as np

from icnlm_ros.prediction import is_whole_forecast

_SAME_VIEW = 0.15  # [s] between a distribution and a forecast that go together


class LastPath:
    """A frame is sound unless a check is over its limit."""

    def __init__(self) -> None:
        self.is_newest = False  # whether no unsound frame has come since
        self._mean, self._time, self._travelled = 0.0, -math.inf, 0.0
        self._forecast: Any = None
        self._forecast_time = -math.inf

    def hear_distribution(self, now: float, distribution: Any) -> None:
        self.is_newest = distribution.novelty <= 1
        if self.is_newest:
            self._mean, self._time, self._travelled = distribution.mean, now, 0.0

    def hear_forecast(self, now: float, forecast: Any) -> None:
        whole = is_whole_forecast(forecast) and max(map(abs, forecast.mean)) < math.pi / 2
        if whole and self.is_newest:
            self._forecast, self._forecast_time = forecast, now

    def travel(self, metres: float) -> None:
        self._travelled += metres

    def angle(self) -> float | None:
        """For the place that the car has reached. Beyond its end, a newer frame is better."""
        if self._forecast is None or self._time - self._forecast_time > _SAME_VIEW:
            return None
        places, angles = [0.0, *self._forecast.distances], [self._mean, *self._forecast.mean]
        if self._travelled > places[-1] and not self.is_newest:
            return None
        return float(np.interp(self._travelled, places, angles))
