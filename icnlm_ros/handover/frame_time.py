"""How much time each frame stands for."""

import statistics
from collections import deque

from icnlm_ros.handover.doubts import Observation, PolicySettings

_SHORTEST_PERIOD = 1e-3  # [s] no camera is faster, so such stamps are stuck or in another unit
_PERIODS_KEPT = 8


class FrameTime:
    """Times frames by their stamps, so that a replay at any speed counts as the drive did.

    Where the stamps stall or jump, it times them by their arrival.
    """

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self._steps: deque[float] = deque(maxlen=_PERIODS_KEPT)
        self.arrival = 0.0
        self.last: Observation | None = None

    @property
    def period(self) -> float:
        """The camera's usual seconds from one frame to the next."""
        return statistics.median_low(self._steps) if self._steps else 0.0

    def advance(self, now: float, seen: Observation) -> float:
        """The seconds since the frame before. After a silence they are 0, since it says nothing."""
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
