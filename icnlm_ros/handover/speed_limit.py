"""The highest speed at which a frame brings no handover, and the bends ahead can be taken."""

import math
from typing import Any

from icnlm_ros.handover.doubts import (
    Cause,
    Observation,
    PolicySettings,
    find_doubts,
    lateral_limit_of,
    wheelbase_of,
)
from icnlm_ros.handover.speed import STANDSTILL, Source, Speed
from icnlm_ros.prediction import is_whole_forecast

_BRAKING = 2.0  # [m/s^2] before a bend
_SHARPEST = 1.5  # [rad] of the tire


def for_uncertainty(seen: Observation, settings: PolicySettings) -> float:
    """In m/s, for a whole distribution. It is 0 if not even a crawl would do."""
    crawling = seen._replace(speed=Speed(STANDSTILL, Source.MEASURED, 0.0))
    if Cause.HIGH_VARIANCE in find_doubts(crawling, settings):
        return 0.0
    reach = lateral_limit_of(seen, settings) * wheelbase_of(seen, settings)
    return math.sqrt(reach / math.sqrt(seen.variance)) if seen.variance else math.inf


def for_bends(present: float, forecast: Any, settings: PolicySettings) -> float:
    """In m/s, for the present mean and its Forecast or SteeringForecast, if that is whole."""
    if not is_whole_forecast(forecast):
        return math.inf
    reach, squares = settings.bend_limit * (settings.wheelbase or forecast.wheelbase), [math.inf]
    for distance, angle in zip((0, *forecast.distances), (present, *forecast.mean), strict=True):
        if angle:
            squares.append(reach / math.tan(min(abs(angle), _SHARPEST)) + 2 * _BRAKING * distance)
    return math.sqrt(min(squares))
