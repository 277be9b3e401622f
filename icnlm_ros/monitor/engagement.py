"""Who steers, by a flag that may be sent only when it changes."""

import math

_PATIENCE = 2.0  # [s] for the first word of a flag that is latched or repeated
_REPORT_LIFE = 2.0  # [s]


class Engagement:
    """Until the flag is heard, the steering report's own flag stands in.

    With neither, a person is assumed to steer, since a drive-by-wire kit starts disengaged.
    """

    def __init__(self) -> None:
        self._flag: bool | None = None
        self._report, self._reported = False, -math.inf
        self._awaited = math.inf
        self._has_assumed = False

    def await_flag(self, now: float) -> None:
        """The flag has a publisher, which may be silent until the next change."""
        self._awaited = min(self._awaited, now)

    def hear_flag(self, engaged: bool) -> bool:
        """Returns whether that refutes an assumption: the first change was a disengagement."""
        refuted = self._has_assumed and not engaged
        self._flag, self._has_assumed = engaged, False
        return refuted

    def hear_report(self, now: float, enabled: bool) -> None:
        self._report, self._reported = enabled, now

    def is_assumed(self, now: float) -> bool:
        """The report's silence is a fault, and no ground to assume anything."""
        unheard = self._flag is None and self._reported == -math.inf
        return unheard and now - self._awaited > _PATIENCE

    def judge(self, now: float) -> bool | None:
        """Whether anything but a person steers; None if that is not known."""
        if self._flag is not None:
            return self._flag
        if now - self._reported <= _REPORT_LIFE:
            return self._report
        if self.is_assumed(now):
            self._has_assumed = True
            return False
        return None
