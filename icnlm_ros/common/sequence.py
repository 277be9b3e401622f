"""When frames belong to one sequence. All state across frames follows this rule."""

from icnlm_ros.common.units import NANOSECONDS

LONGEST_GAP = 0.5  # [s]
JITTER = 0.008  # [s] so that a wait of whole frames does not hang on the stamps' noise


class SequenceClock:
    """Seconds since a sequence began. A gap, a repeated stamp or a jump back begins another."""

    def __init__(self) -> None:
        self._first = 0
        self._last: int | None = None

    def has_passed(self, stamp: int) -> bool:
        """Whether this frame has come twice, or just after a newer one."""
        return self._last is not None and 0 <= self._last - stamp <= LONGEST_GAP * NANOSECONDS

    def advance(self, stamp: int) -> float:
        """``stamp`` is in nanoseconds. The result is 0 for a sequence's first frame."""
        if self._last is None or not 0 < stamp - self._last <= LONGEST_GAP * NANOSECONDS:
            self._first = stamp
        self._last = stamp
        return (stamp - self._first) / NANOSECONDS
