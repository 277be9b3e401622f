"""How long a doubt must last to bring a handover, and to count as cleared."""

import math


class Debounce:
    """Active after ``trigger_time`` of doubt, until ``release_time`` without any.

    Doubt drains at half the rate at which it builds. One good frame thus does not wipe the
    record, and a fault that shows in more than a third of the frames triggers in the end.
    """

    _ROUNDING = 1e-3  # [s] so that a trigger time of whole frames does not hang on stamp jitter

    def __init__(self, trigger_time: float, release_time: float) -> None:
        self._trigger_time = trigger_time
        self._release_time = release_time
        self._doubt = 0.0
        self._calm = 0.0
        self.active = False

    def update(self, doubtful: bool, elapsed: float) -> None:
        if doubtful:
            self._doubt = min(self._doubt + elapsed, self._trigger_time)
            self._calm = 0.0
            self.active |= self._doubt >= self._trigger_time - self._ROUNDING
        else:
            self._doubt = max(self._doubt - elapsed / 2, 0.0)
            self._calm += elapsed
            self.active &= self._calm < self._release_time - self._ROUNDING

    def trip(self) -> None:
        self.update(True, math.inf)
