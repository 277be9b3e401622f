"""How long a doubt must last to bring a handover, and to count as cleared."""

import math
from collections.abc import Collection, Mapping

from icnlm_ros.handover.doubts import Cause

# One doubt under two names. A frame's checks can arrive after it, so the latest frame names it.
NOVELTY = frozenset({Cause.NOVEL_SCENE, Cause.CAMERA_FAULT})
_ROUNDING = 1e-3  # [s] so that a time of whole frames does not hang on stamp jitter


class Debounce:
    """Active after ``trigger_time`` of doubt, until ``release_time`` without any.

    Doubt drains at half the rate at which it builds, so a fault that shows in more than a third of
    the frames triggers in the end. A single good frame between doubtful ones drains nothing.
    """

    def __init__(self, trigger_time: float, release_time: float) -> None:
        self._trigger_time = trigger_time
        self._release_time = release_time
        self._doubt = 0.0
        self._calm = 0.0
        self._first_drain: float | None = None  # of the good frame after a doubtful one
        self.active = False

    def update(self, doubtful: bool, elapsed: float, period: float = math.inf) -> None:
        """A gap is no sign of health, so a good frame drains no more than one ``period`` does."""
        if doubtful:
            self._doubt = min(self._doubt + elapsed, self._trigger_time)
            self._calm, self._first_drain = 0.0, None
            self.active |= self._doubt >= self._trigger_time - _ROUNDING
        else:
            drain = min(elapsed, period) / 2
            if self._first_drain is None:
                self._first_drain = drain  # it counts once a second good frame has followed
            else:
                self._doubt = max(self._doubt - self._first_drain - drain, 0.0)
                self._first_drain = 0.0
            self._calm += elapsed
            self.active &= self._calm < self._release_time - _ROUNDING


class DoubtTimers:
    """A timer for each cause, and for each trigger time one that causes share.

    A shared timer counts every cause whose own trigger time is no longer than its own. The
    longest thus counts the frames with any doubt, however the causes take turns.
    """

    def __init__(self, trigger_times: Mapping[Cause, float], release_time: float) -> None:
        self._release_time = release_time
        self._own = {
            NOVELTY if cause in NOVELTY else frozenset({cause}): Debounce(time, release_time)
            for cause, time in trigger_times.items()
        }
        self._shared = {}
        for time in set(trigger_times.values()):
            causes = frozenset(cause for cause, own in trigger_times.items() if own <= time)
            self._shared[causes] = Debounce(time, release_time)
        self._since: dict[Cause, float] = {}  # seconds since each cause was last seen

    def update(self, doubts: Collection[Cause], elapsed: float, period: float) -> None:
        """Count one frame, which stands for ``elapsed`` seconds."""
        for causes, timer in (*self._own.items(), *self._shared.items()):
            timer.update(not causes.isdisjoint(doubts), elapsed, period)
        renamed = () if NOVELTY.isdisjoint(doubts) else NOVELTY
        self._since = {c: time + elapsed for c, time in self._since.items() if c not in renamed}
        self._since |= dict.fromkeys(doubts, 0.0)

    def trip(self, cause: Cause) -> None:
        """Make a cause active at once."""
        self._own[frozenset({cause})].update(True, math.inf)
        self._since[cause] = 0.0

    def sufficient(self) -> set[Cause]:
        """The causes that have lasted long enough by themselves."""
        return self._recent_causes(self._own)

    def active(self) -> set[Cause]:
        """Those, or else the causes that have lasted long enough together."""
        return self.sufficient() or self._recent_causes(self._shared)

    def _recent_causes(self, timers: Mapping[frozenset[Cause], Debounce]) -> set[Cause]:
        recent = {cause for cause, time in self._since.items() if time <= self._release_time}
        return {
            cause for causes, each in timers.items() if each.active for cause in causes & recent
        }
