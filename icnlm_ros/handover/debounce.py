"""Timers for how long a cause must last to trigger a handover, and be absent to clear."""

import math
from collections.abc import Collection, Mapping

from icnlm_ros.handover.doubts import Cause

# Both mean high novelty. The checks that tell them apart can arrive late, so the newest name wins.
NOVELTY = frozenset({Cause.NOVEL_SCENE, Cause.CAMERA_FAULT})
_TOLERANCE = 1e-3  # [s] so that stamp jitter cannot delay a decision by a frame


class Debounce:
    """A timer that is set by ``trigger_time`` of doubt, and reset by ``release_time`` of none.

    Doubt drains at half the rate at which it builds, so a fault that shows in more than a third of
    the frames triggers in the end. A single good frame between doubtful ones drains nothing.
    """

    def __init__(self, trigger_time: float, release_time: float) -> None:
        self._trigger_time = trigger_time
        self._release_time = release_time
        self._doubt = 0.0
        self._healthy_time = 0.0
        self._first_drain: float | None = None  # of the good frame after a doubtful one
        self.active = False

    def update(self, doubtful: bool, elapsed: float, period: float = math.inf) -> None:
        """Count one frame. A gap proves no health, so a good frame counts ``period`` at most."""
        if doubtful:
            self._doubt = min(self._doubt + elapsed, self._trigger_time)
            self._healthy_time, self._first_drain = 0.0, None
            self.active |= self._doubt >= self._trigger_time - _TOLERANCE
        else:
            drain = min(elapsed, period) / 2
            if self._first_drain is None:
                self._first_drain = drain  # it counts once a second good frame has followed
            else:
                self._doubt = max(self._doubt - self._first_drain - drain, 0.0)
                self._first_drain = 0.0
            self._healthy_time += elapsed
            self.active &= self._healthy_time < self._release_time - _TOLERANCE


class DoubtTimers:
    """One timer for each cause, and one shared timer for each distinct trigger time.

    A shared timer counts every cause whose own trigger time is no longer than the timer's, so
    causes that alternate still trigger a handover.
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
        """Return the causes that have triggered their own timers."""
        return self._recent_causes(self._own)

    def active(self) -> set[Cause]:
        """Return the sufficient causes, or else those that have triggered a shared timer."""
        return self.sufficient() or self._recent_causes(self._shared)

    def _recent_causes(self, timers: Mapping[frozenset[Cause], Debounce]) -> set[Cause]:
        recent = {cause for cause, time in self._since.items() if time <= self._release_time}
        return {
            cause for causes, each in timers.items() if each.active for cause in causes & recent
        }
