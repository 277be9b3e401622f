"""The speed limits that the steering's uncertainty, its damping and the bends ahead impose."""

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
_SLOWEST_TAUGHT = 4.5  # [wheelbases/s] training has a shortest look-ahead, which suits this speed
_SLOWING_SHARE = 2 / 3  # of the lateral limit, so that the car slows before it is handed over


def for_uncertainty(seen: Observation, settings: PolicySettings) -> float:
    """Return sqrt(2/3 lateral limit * wheelbase / sd) in m/s, or 0 if even a crawl hands over."""
    crawling = seen._replace(speed=Speed(STANDSTILL, Source.MEASURED, 0.0))
    if Cause.HIGH_VARIANCE in find_doubts(crawling, settings):
        return 0.0
    reach = _SLOWING_SHARE * lateral_limit_of(seen, settings) * wheelbase_of(seen, settings)
    return math.sqrt(reach / math.sqrt(seen.variance)) if seen.variance else math.inf


def for_damping(seen: Observation, settings: PolicySettings) -> float:
    """Return twice the speed that the model steers back for, above which the car would swing."""
    if not seen.usual_speed:
        return math.inf
    return 2 * max(seen.usual_speed, _SLOWEST_TAUGHT * wheelbase_of(seen, settings))


def for_bends(seen: Observation, forecast: Any, settings: PolicySettings) -> float:
    """Return the highest speed in m/s from which the car can brake for each predicted bend."""
    bends, wheelbase = [(0.0, seen.mean)], wheelbase_of(seen, settings)
    if is_whole_forecast(forecast):
        bends += zip(forecast.distances, forecast.mean, strict=True)
        wheelbase = settings.wheelbase or forecast.wheelbase
    squares = (
        settings.bend_limit * wheelbase / math.tan(abs(angle)) + 2 * _BRAKING * distance
        for distance, angle in bends
        if angle
    )
    return math.sqrt(min(squares, default=math.inf))
