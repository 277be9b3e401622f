"""The rule for which frames form one sequence. All state that spans frames follows it."""

from icnlm_ros.common.units import NANOSECONDS

LONGEST_GAP = 0.5  # [s]
JITTER = 0.008  # [s] tolerance, so that noisy stamps do not lengthen a wait by a frame


class SequenceClock:
    """Times a sequence of frames. A gap, a repeated stamp or a jump back starts a new one."""

    def __init__(self) -> None:
        self._first = 0
        self._last: int | None = None

    def has_passed(self, stamp: int) -> bool:
        """Return whether this stamp repeats the latest one or is up to LONGEST_GAP older."""
        return self._last is not None and 0 <= self._last - stamp <= LONGEST_GAP * NANOSECONDS

    def advance(self, stamp: int) -> float:
        """Take the next stamp in nanoseconds, and return the seconds since the sequence began."""
        if self._last is None or not 0 < stamp - self._last <= LONGEST_GAP * NANOSECONDS:
            self._first = stamp
        self._last = stamp
        return (stamp - self._first) / NANOSECONDS
