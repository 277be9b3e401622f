"""The handover policy: a state machine with no ROS, no clock and no files.

The caller passes the time. ``now`` is a steady clock in seconds, which times silence and
escalation. Doubts are timed by the frames' own stamps, so a replay at any speed decides as the
vehicle did.
"""

from enum import IntEnum
from typing import NamedTuple

from icnlm_ros.handover.debounce import Debounce
from icnlm_ros.handover.doubts import Cause, Observation, PolicySettings, cause_text, find_doubts


class State(IntEnum):
    """The ``STATE_*`` constants of HandoverRequest."""

    UNKNOWN = 0
    NOMINAL = 1
    REQUESTED = 2
    URGENT = 3


# The novelty's doubt builds as one, also while it passes between these two. The latest names it.
_NOVELTY = {Cause.NOVEL_SCENE, Cause.CAMERA_FAULT}
_JUDGEMENTS = {Cause.HIGH_VARIANCE, *_NOVELTY}  # of a whole, timely distribution


class Decision(NamedTuple):
    """The fields of HandoverRequest."""

    state: State
    causes: tuple[Cause, ...]
    description: str

    @property
    def requested(self) -> bool:
        return self.state >= State.REQUESTED


class HandoverPolicy:
    """Turns observations, and the lack of them, into decisions."""

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        trigger_times = dict.fromkeys(_JUDGEMENTS, settings.trigger_time) | {
            Cause.BAD_FRAME: settings.fault_trigger_time,
            Cause.STALE_INPUT: settings.fault_trigger_time,
            Cause.INVALID_INPUT: 0.0,
        }
        self._debounces = {c: Debounce(t, settings.release_time) for c, t in trigger_times.items()}
        self._novelty_cause = Cause.NOVEL_SCENE
        self._details: dict[Cause, str] = {}
        self._last: tuple[float, float] | None = None  # arrival and stamp of the last observation
        self._started = False  # a frame has given a valid distribution
        self._trusted = False  # a frame has raised no doubt at all
        self._requested_at: float | None = None
        self._request_causes: set[Cause] = set()

    def observe(self, now: float, observation: Observation) -> Decision:
        """Take in one distribution."""
        self.tick(now)  # a gap counts even if no tick fell into it
        elapsed = self._elapsed(now, observation.stamp)
        doubts = find_doubts(observation, self._settings)
        if Cause.STALE_INPUT in doubts and self._last and self._last[1] == observation.stamp:
            doubts[Cause.STALE_INPUT] = "the frames' stamp is stuck"
        if named := doubts.keys() & _NOVELTY:
            (self._novelty_cause,) = named
        for cause, debounce in self._debounces.items():
            debounce.update(bool(named) if cause in _NOVELTY else cause in doubts, elapsed)
        if not self._started and doubts.keys() <= _JUDGEMENTS:
            self._started = True
            for debounce in self._debounces.values():
                debounce.active = False  # a camera's faults while it starts are no handover
        self._trusted |= not doubts
        self._details.update(doubts)
        self._last = (now, observation.stamp)
        return self.tick(now)

    def tick(self, now: float) -> Decision:
        """The decision at this time."""
        if self._last is not None and now - self._last[0] > self._settings.input_timeout:
            self._debounces[Cause.STALE_INPUT].trip()
            self._details[Cause.STALE_INPUT] = "no steering distribution is arriving"
        active = self._active_causes()
        if self._started and active:
            self._request_causes |= active
            if self._requested_at is None:
                self._requested_at = now
        elif not self._settings.latch:
            self._release()

        if self._requested_at is not None:
            overdue = now - self._requested_at >= self._settings.urgent_time
            urgent = overdue or Cause.STALE_INPUT in self._request_causes
            state = State.URGENT if urgent else State.REQUESTED
            summary = "take over now" if urgent else "take over"
            if not active:
                summary += " (cleared, waiting for acknowledgement)"
            return self._decision(state, self._request_causes, summary)
        if self._trusted:
            return Decision(State.NOMINAL, (), "nominal")
        return self._decision(State.UNKNOWN, active, "waiting for the first good frame")

    def acknowledge(self, now: float) -> tuple[bool, str]:
        """End a latched request. Refused, with the reason, while a cause is still active."""
        if not self.tick(now).requested:
            return True, "no handover is requested"
        if active := self._active_causes():
            return False, self._decision(State.REQUESTED, active, "still in doubt").description
        self._release()
        return True, "acknowledged"

    def _elapsed(self, now: float, stamp: float) -> float:
        """Time that a frame stands for: by its stamp, or by arrival if stamps stall or jump."""
        if self._last is None:
            return 0.0
        timeout = self._settings.input_timeout
        by_arrival, by_stamp = now - self._last[0], stamp - self._last[1]
        if by_arrival > timeout:
            return 0.0  # silence is no evidence that all is well
        return by_stamp if by_arrival / 4 < by_stamp <= timeout else by_arrival

    def _active_causes(self) -> set[Cause]:
        active = {cause for cause, debounce in self._debounces.items() if debounce.active}
        return active - (_NOVELTY - {self._novelty_cause})

    def _release(self) -> None:
        self._requested_at = None
        self._request_causes = set()

    def _decision(self, state: State, causes: set[Cause], summary: str) -> Decision:
        ordered = tuple(sorted(causes))
        details = "; ".join(f"{cause_text(cause)}, {self._details[cause]}" for cause in ordered)
        return Decision(state, ordered, f"{summary}: {details}" if details else summary)
