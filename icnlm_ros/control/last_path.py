"""The road ahead as the last healthy frame showed it, to steer by when the camera fails."""

import math
from typing import Any

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.prediction import is_whole_forecast

_OVERDUE = 0.15  # [s] without a distribution, after which the forecast steers
_STAMP_TOLERANCE = 0.025  # [s] between a distribution and its own forecast
_FORECAST_LIFE = 0.15  # [s] for which that forecast also serves later frames
_HOLDING = 0.5  # the weight of the last mean beside the forecast, for a frame with a novelty of 1


class LastPath:
    """Keeps the mean and the forecast of the last frame that no check has rejected."""

    def __init__(self) -> None:
        self.arrival = -math.inf  # of that frame
        self._is_newest = False  # whether no rejected frame has come since
        self._mean, self._stamp, self._travelled = 0.0, -math.inf, 0.0
        self._holding = 0.0
        self._forecast: Any = None
        self._forecast_stamp = -math.inf

    def hear_distribution(self, now: float, distribution: Any, is_healthy: bool) -> None:
        self._is_newest = is_healthy
        if is_healthy:
            self.arrival, self._stamp = now, _stamp_of(distribution, now)
            self._mean, self._travelled = distribution.mean, 0.0
            self._holding = _HOLDING * min(distribution.novelty, 1.0)

    def hear_forecast(self, now: float, forecast: Any) -> None:
        is_own = self._is_newest and abs(_stamp_of(forecast, now) - self._stamp) <= _STAMP_TOLERANCE
        if is_own and is_whole_forecast(forecast):
            self._forecast, self._forecast_stamp = forecast, self._stamp

    def travel(self, metres: float) -> None:
        self._travelled += metres

    @property
    def reaches(self) -> bool:
        """Return whether the forecast covers the distance travelled since that frame."""
        return self._has_forecast and self._travelled <= self._forecast.distances[-1]

    def angle(self, now: float) -> float:
        """Return the mean while it is fresh, and then the forecast at the distance travelled.

        A growing fault, such as fog, hides the far road first. So the nearer that frame was to
        being rejected, the more its mean counts beside its forecast.
        """
        if (self._is_newest and now - self.arrival <= _OVERDUE) or not self._has_forecast:
            return self._mean
        places, angles = [0.0, *self._forecast.distances], [self._mean, *self._forecast.mean]
        ahead = float(np.interp(self._travelled, places, angles))
        return ahead + self._holding * (self._mean - ahead)

    @property
    def _has_forecast(self) -> bool:
        return abs(self._stamp - self._forecast_stamp) <= _FORECAST_LIFE


def _stamp_of(message: Any, arrival: float) -> float:
    """Return the frame's stamp in seconds, or the arrival if the camera sets none."""
    return stamp_to_nanoseconds(message.header.stamp) / NANOSECONDS or arrival
