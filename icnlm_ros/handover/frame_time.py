"""The time that passes between consecutive frames."""

import statistics
from collections import deque

from icnlm_ros.handover.doubts import Observation, PolicySettings

_SHORTEST_PERIOD = 1e-3  # [s] no camera is faster, so such stamps are stuck or in another unit
_PERIODS_KEPT = 8


class FrameTime:
    """Times frames by their stamps, so that a replay at any speed counts as the drive did.

    If the stamps stall or jump, the arrival times are used instead.
    """

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self._steps: deque[float] = deque(maxlen=_PERIODS_KEPT)
        self.arrival = 0.0
        self.last: Observation | None = None

    @property
    def period(self) -> float:
        """Return the median of the recent frame periods, in seconds."""
        return statistics.median_low(self._steps) if self._steps else 0.0

    def advance(self, now: float, seen: Observation) -> float:
        """Return the seconds since the previous frame, or 0 after an input timeout."""
        last, waited, timeout = self.last, now - self.arrival, self._settings.input_timeout
        self.last, self.arrival = seen, now
        if last is None or waited > timeout:
            return 0.0
        step = seen.stamp - last.stamp
        if not _SHORTEST_PERIOD <= step <= timeout:
            step = waited
        elif self._settings.max_input_age < last.age < seen.age:
            # Stamps that fall ever further behind leave out some of the time that has passed.
            step = min(step + seen.age - last.age, max(step, waited))
        if step >= _SHORTEST_PERIOD:
            self._steps.append(step)
        return step
