"""How fast the steering changes, and how long a network's errors last."""

import math

import numpy as np
from arviz_stats.base import array_stats

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.model.kalman import FilterConstants
from icnlm_ros.training.data.frames.timeline import Timeline

USUAL_CORRELATION_TIME = 3.0  # [s]
_SECONDS_OF_USUAL = 10.0  # the weight of that time, as seconds of measured driving
_CHANGE_LAG, _SHORTEST_CHANGE_TIME = 0.5, 0.2  # [s]


def correlation_time(errors: Array, timeline: Timeline) -> float:
    """Return the seconds of driving that are worth one independent observation."""
    seconds = 3600 * timeline.hours
    with np.errstate(all="ignore"):  # errors that are all the same have no variance
        effective = float(array_stats.ess(errors[None], method="bulk"))
    measured = seconds / min(effective, len(errors)) if effective > 0 else USUAL_CORRELATION_TIME
    weights = [seconds, _SECONDS_OF_USUAL]
    return float(np.average([measured, USUAL_CORRELATION_TIME], weights=weights))


def change_time(z: Array, timeline: Timeline) -> float:
    """Estimate the seconds in which the steering loses 63% of its correlation."""
    lag = max(round(_CHANGE_LAG / np.median(timeline.durations)), 1)
    longest = FilterConstants.change_time
    seconds = (timeline.stamps[lag:] - timeline.stamps[:-lag]) / NANOSECONDS
    same = timeline.drive_numbers[lag:] == timeline.drive_numbers[:-lag]
    near = same & (seconds > 0) & (seconds < 2 * _CHANGE_LAG)
    if not near.any():
        return longest
    correlation = np.clip(1 - np.square(z[lag:] - z[:-lag])[near].mean() / 2, 1e-3, 1 - 1e-3)
    time = -seconds[near].mean() / math.log(correlation)
    return float(np.clip(time, _SHORTEST_CHANGE_TIME, longest))
