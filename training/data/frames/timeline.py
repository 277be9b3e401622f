"""When frames were taken, and where the supervisor's timers would hand them over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.debounce import Debounce
from icnlm_ros.handover.doubts import PolicySettings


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
        """A mask of each drive's first frame."""
        return np.diff(self.drive_numbers, prepend=-1) != 0

    def by_drive(self, values: Array, drives: int) -> list[Array]:
        """Split the values by drive, without a copy. Drive numbers must never decrease."""
        return np.split(values, np.searchsorted(self.drive_numbers, np.arange(1, drives)))

    def stretches(self, labels: Array) -> list[Array]:
        """Return the rows of each run of frames that share a drive and a label."""
        starts = np.flatnonzero(self.firsts | (np.diff(labels, prepend=-1) != 0))
        return np.split(np.arange(len(labels)), starts[1:])

    def handed_over(self, doubtful: Array) -> Array:
        """Return a mask of the frames at which a supervisor with no latch asks for a handover.

        One timer for all doubts suffices, since it runs out no later than that of any single cause.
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
        """Count the separate handovers."""
        return int(np.count_nonzero(self.starts(handed_over)))

    def count_holding(self, handed_over: Array, marked: Array) -> int:
        """Count the handovers that contain a marked frame."""
        return len(np.unique(np.cumsum(self.starts(handed_over))[handed_over & marked]))

    def starts(self, active: Array) -> Array:
        """Return a mask of the first frame in each run of active frames."""
        return active & (self.firsts | ~np.roll(active, 1))
