"""Handover limits for a budget of false alarms, counted with the supervisor's own debouncing."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.timeline import Timeline

_LOWEST_QUANTILE = 0.99  # whatever the budget, a limit flags at most 1% of ordinary frames
# On one minute, two runs of the same recipe differ by several percent. Held-out stretches also
# resemble the training ones more than the next road will, which flatters a closer fit.
_GAIN_ON_A_MINUTE, _LEAST_GAIN = 0.15, 0.03


def find_limit(
    values: Array,
    timeline: Timeline,
    alarms_per_hour: float,
    harmful: Array | None = None,
    doubted: Array | bool = False,
) -> float:
    """Return the lowest limit at which these frames bring no more false handovers than allowed.

    A handover is not false if it holds one of the ``harmful`` frames. The ``doubted`` frames are
    over some other limit, and draw on the same budget. If they use it up, this limit adds nothing.
    """

    def false_handovers(limit: float) -> int:
        handed_over = timeline.handed_over((values > limit) | doubted)
        right = 0 if harmful is None else timeline.count_holding(handed_over, harmful)
        return timeline.count(handed_over) - right

    allowed = max(math.floor(alarms_per_hour * timeline.hours), false_handovers(math.inf))
    candidates = np.unique(values[values >= np.quantile(values, _LOWEST_QUANTILE)])
    first = bisect.bisect_left(candidates[:-1], True, key=lambda c: false_handovers(c) <= allowed)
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


def first_within_tolerance(errors: Sequence[float], minutes: float) -> int:
    """Return the index of the first error that is close to the lowest, given so little data."""
    gain = np.clip(_GAIN_ON_A_MINUTE / np.sqrt(minutes + 1e-6), _LEAST_GAIN, 2 * _GAIN_ON_A_MINUTE)
    return next(n for n, error in enumerate(errors) if (1 - gain) * error <= min(errors))
