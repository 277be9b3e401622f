"""Handover limits from a budget of false alarms, by the supervisor's own debouncing."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.debounce import Debounce
from icnlm_ros.handover.doubts import PolicySettings

_LOWEST_QUANTILE = 0.99  # whatever the budget, a limit flags at most 1% of ordinary frames
# On one minute, two runs of the same recipe differ by several percent. Held-out stretches also
# resemble the training ones more than the next road will, which flatters a closer fit.
_GAIN_ON_A_MINUTE, _LEAST_GAIN = 0.15, 0.03


@dataclass(frozen=True, eq=False)
class Timeline:
    """When frames were taken, and in which drive."""

    drive_numbers: Array
    stamps: Array

    @cached_property
    def durations(self) -> Array:
        """The seconds that each frame stands for. A gap counts as one usual period."""
        steps = np.diff(self.stamps, prepend=self.stamps[:1]) / NANOSECONDS
        steps[self.firsts] = 0.0
        usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.05
        return np.where((steps > 0) & (steps < 3 * usual), steps, usual)

    @property
    def hours(self) -> float:
        return float(self.durations.sum() / 3600)

    @cached_property
    def firsts(self) -> Array:
        """Where a drive begins."""
        return np.diff(self.drive_numbers, prepend=-1) != 0

    def by_drive(self, values: Array, drives: int) -> list[Array]:
        """Each of so many drives' values, as views. Drive numbers never decrease."""
        return np.split(values, np.searchsorted(self.drive_numbers, np.arange(1, drives)))

    def stretches(self, labels: Array) -> list[Array]:
        """The rows of each run of frames that share a drive and a label."""
        starts = np.flatnonzero(self.firsts | (np.diff(labels, prepend=-1) != 0))
        return np.split(np.arange(len(labels)), starts[1:])

    def handed_over(self, doubtful: Array) -> Array:
        """Where a supervisor that releases by itself would be asking for a handover.

        Its timer for the frames with any doubt runs out no later than those of single causes.
        """
        settings = PolicySettings()
        active = []
        frames = zip(self.firsts.tolist(), doubtful.tolist(), self.durations.tolist(), strict=True)
        for first, doubt, duration in frames:
            if first:
                debounce = Debounce(settings.trigger_time, settings.release_time)
            debounce.update(doubt, 0.0 if first else duration)
            active.append(debounce.active)
        return np.array(active, bool)

    def count(self, handed_over: Array) -> int:
        """The number of separate handovers."""
        return int(np.count_nonzero(self.starts(handed_over)))

    def count_holding(self, handed_over: Array, marked: Array) -> int:
        """The number of handovers that hold a marked frame."""
        return len(np.unique(np.cumsum(self.starts(handed_over))[handed_over & marked]))

    def starts(self, active: Array) -> Array:
        """Where a run of active frames begins."""
        return active & (self.firsts | ~np.roll(active, 1))


def find_limit(
    values: Array,
    timeline: Timeline,
    alarms_per_hour: float,
    harmful: Array | None = None,
    doubted: Array | bool = False,
) -> float:
    """The lowest limit at which these frames bring no more false handovers than the budget.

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
    """The rule of three: no event in T hours bounds the rate at 3 / T, with 95% confidence."""
    minutes, needed = 60 * timeline.hours, 180 / alarms_per_hour
    if minutes >= 0.98 * needed:  # a recording of just that length loses a few frames
        return None
    return (
        f"{minutes:.1f} minutes of driving cannot show that false handovers stay under "
        f"{alarms_per_hour:g} an hour: up to {180 / minutes:.0f} an hour are possible; record at "
        f"least {needed:.0f} minutes, or raise --false-alarms-per-hour if you can accept more"
    )


def first_unbeaten(errors: Sequence[float], minutes: float) -> int:
    """A later error must be clearly lower: the more so, the fewer minutes it was measured on."""
    gain = np.clip(_GAIN_ON_A_MINUTE / np.sqrt(minutes + 1e-6), _LEAST_GAIN, 2 * _GAIN_ON_A_MINUTE)
    return next(n for n, error in enumerate(errors) if (1 - gain) * error <= min(errors))
