"""Pauses of the supervisor's own process, which must not count against its input."""

import math

_MIN_PAUSE, _MAX_PAUSE = 0.05, 0.5  # [s] of a pause that is excused; Fast DDS's are 0.33 s
_BACKLOG = 0.05  # [s] to work off the messages that have waited through a pause
_MIN_INTERVAL = 2.0  # [s] pauses that come more often than this are not excused


class OwnPauses:
    """Subtracts the pauses from the policy's clock, and from the age of frames that waited."""

    def __init__(self) -> None:
        self._total = self._last = 0.0
        self._ended = -math.inf

    def add(self, began: float, ended: float) -> bool:
        """Record a span of the steady clock, and return whether it is long enough for a pause."""
        if ended - began < _MIN_PAUSE:
            return False
        if began - self._ended > _MIN_INTERVAL:
            self._last, self._ended = min(ended - began, _MAX_PAUSE), ended
            self._total += self._last
        return True

    def clock(self, now: float) -> float:
        return now - self._total

    def age(self, now: float, age: float) -> float:
        return max(age - self._last, 0.0) if now - self._ended < _BACKLOG else age
