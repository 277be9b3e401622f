"""A handover limit for a budget of false alarms, counted with the supervisor's own debouncing."""

import bisect
import math

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.timeline import Timeline

_LOWEST_QUANTILE = 0.99  # whatever the budget, a limit flags at most 1% of ordinary frames


def find_limit(values: Array, timeline: Timeline, alarms_per_hour: float) -> float:
    """Return the lowest limit at which these frames bring no more handovers than allowed."""

    def handovers(limit: float) -> int:
        return timeline.count(timeline.handed_over(values > limit))

    allowed = math.floor(alarms_per_hour * timeline.hours)
    candidates = np.unique(values[values >= np.quantile(values, _LOWEST_QUANTILE)])
    first = bisect.bisect_left(candidates[:-1], True, key=lambda c: handovers(c) <= allowed)
    return float(candidates[first])


def budget_warning(timeline: Timeline, alarms_per_hour: float) -> str | None:
    """Warn if the drives are too short: no event in T hours bounds the rate at 3 / T (95%)."""
    minutes, needed = 60 * timeline.hours, 180 / alarms_per_hour
    if minutes >= 0.98 * needed:  # a recording of just that length loses a few frames
        return None
    return (
        f"{minutes:.1f} minutes of driving cannot show that false handovers stay under "
        f"{alarms_per_hour:g} an hour: up to {180 / minutes:.0f} an hour are possible; record at "
        f"least {needed:.0f} minutes, or raise --false-alarms-per-hour if you can accept more"
    )
