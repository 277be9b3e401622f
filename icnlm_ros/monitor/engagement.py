"""Tracking of who steers, from an "engaged" flag that may be sent only when it changes."""

import math

from icnlm_ros.common.flags import FIRST_FLAG_TIMEOUT

_REPORT_LIFE = 2.0  # [s]


class Engagement:
    """Uses the engaged flag, or the steering report's own flag until that has arrived.

    With neither, a person is assumed to steer, since a drive-by-wire kit starts disengaged.
    """

    def __init__(self) -> None:
        self._flag: bool | None = None
        self._report, self._reported = False, -math.inf
        self._awaited = math.inf
        self._has_assumed = False

    def await_flag(self, now: float) -> None:
        """Note that the flag has a publisher, which may be silent until the next change."""
        self._awaited = min(self._awaited, now)

    def hear_flag(self, engaged: bool) -> bool:
        """Store the flag, and return whether it refutes the assumption that a person steered."""
        refuted = self._has_assumed and not engaged
        self._flag, self._has_assumed = engaged, False
        return refuted

    def hear_report(self, now: float, enabled: bool) -> None:
        self._report, self._reported = enabled, now

    def is_assumed(self, now: float) -> bool:
        """Return whether a person is assumed to steer, as no flag or report has ever arrived."""
        unheard = self._flag is None and self._reported == -math.inf
        return unheard and now - self._awaited > FIRST_FLAG_TIMEOUT

    def judge(self, now: float) -> bool | None:
        """Return whether anything but a person steers, or None if that is unknown."""
        if self._flag is not None:
            return self._flag
        if now - self._reported <= _REPORT_LIFE:
            return self._report
        if self.is_assumed(now):
            self._has_assumed = True
            return False
        return None
