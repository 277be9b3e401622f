"""The handover policy's state machine.

The caller passes ``now``, a steady time in seconds, which times silence and escalation. Doubts are
timed by the frames' stamps, so a replay at any speed decides as the vehicle did.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from icnlm_ros.handover import speed_limit
from icnlm_ros.handover.debounce import NOVELTY, DoubtTimers
from icnlm_ros.handover.doubts import (
    Cause,
    FrameCriteria,
    Observation,
    PolicySettings,
    cause_text,
    find_doubts,
)
from icnlm_ros.handover.frame_time import FrameTime
from icnlm_ros.handover.still_picture import StillPicture
from icnlm_ros.prediction import FrameStatus, is_whole_forecast

CLEARED = "cleared, waiting for acknowledgement"  # in the description of a latched request
_CONTENT_CAUSES = {Cause.HIGH_VARIANCE, *NOVELTY}  # a valid, timely frame can have these


class State(IntEnum):
    """The ``STATE_*`` constants of HandoverRequest."""

    UNKNOWN = 0
    NOMINAL = 1
    REQUESTED = 2
    URGENT = 3


class Decision(NamedTuple):
    """The fields of HandoverRequest."""

    state: State
    causes: tuple[Cause, ...]
    description: str

    @property
    def nominal(self) -> bool:
        """Return whether the network may steer. ``not requested`` is not enough at start-up."""
        return self.state == State.NOMINAL

    @property
    def requested(self) -> bool:
        return self.state >= State.REQUESTED


class HandoverPolicy:
    """Turns observations, and the lack of them, into decisions."""

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self._timers, self._frames = self._new_timers(), FrameTime(settings)
        self._still_picture = StillPicture(settings)
        self._details: dict[Cause, str] = {}
        self._started = False  # a frame has given a valid distribution
        self._trusted = False  # a frame has raised no doubt at all
        self._requested_at: float | None = None
        self._request_causes: set[Cause] = set()
        self._urgent = False
        self._last_valid: Observation | None = None
        self._forecast: Any = None
        self.criteria = FrameCriteria(settings.novelty_limit, settings.max_input_age)

    def resume(self, causes: Iterable[Cause]) -> None:
        """Continue after a restart, with the causes of the previous supervisor's request.

        No frame was checked during the restart, so this also raises an urgent stale-input request.
        """
        self._started = True
        self._timers.trip(Cause.STALE_INPUT)
        self._request_causes = set(causes)
        self._details = dict.fromkeys(self._request_causes, "before the restart")
        self._details[Cause.STALE_INPUT] = "the supervisor has restarted"

    def observe(self, now: float, observation: Observation) -> Decision:
        self.tick(now)  # a gap counts even if no tick fell into it
        doubts = self._find_doubts(observation)
        if not self._started and doubts.keys() <= _CONTENT_CAUSES:
            self._started = True
            self._timers = self._new_timers()  # forget the faults of a camera that was starting
        if not doubts.keys() & {Cause.BAD_FRAME, Cause.INVALID_INPUT}:
            self._last_valid = observation
        elapsed = self._frames.advance(now, observation)
        frozen = observation.status == FrameStatus.FROZEN and doubts.keys() == {Cause.BAD_FRAME}
        if frozen and observation.speed.stands and self._trusted:
            return self.tick(now)  # ignore the frame: a video encoder may repeat a still scene
        self._timers.update(doubts, elapsed, self._frames.period)
        self._trusted |= not doubts
        self._details.update(doubts)
        return self.tick(now)

    def tick(self, now: float) -> Decision:
        """Apply the input timeout and the escalation, and return the decision."""
        if self._frames.last and now - self._frames.arrival > self._settings.input_timeout:
            self._timers.trip(Cause.STALE_INPUT)
            self._details[Cause.STALE_INPUT] = "no steering distribution is arriving"
        active = self._timers.active()
        if self._started and active:
            self._request_causes |= active
            self._urgent |= Cause.STALE_INPUT in self._timers.sufficient()
            if self._requested_at is None:
                self._requested_at = now
        elif not self._settings.latch:
            self._release()

        if self._requested_at is not None:
            overdue = now - self._requested_at >= self._settings.urgent_time
            urgent = overdue or self._urgent
            state = State.URGENT if urgent else State.REQUESTED
            summary = "take over now" if urgent else "take over"
            if not active:
                summary += f" ({CLEARED})"
            return self._decision(state, self._request_causes, summary)
        if self._trusted:
            return Decision(State.NOMINAL, (), "nominal")
        return self._decision(State.UNKNOWN, active, "waiting for the first good frame")

    def hear_forecast(self, forecast: Any) -> None:
        """Store a Forecast or a SteeringForecast. An invalid one leaves the last in place."""
        if forecast is None or is_whole_forecast(forecast):
            self._forecast = forecast

    def speed_limit(self) -> float:
        """Return the speed limit in m/s, which is 0 during a cause that no speed would cure."""
        if self._last_valid is None or self._timers.active() - {Cause.HIGH_VARIANCE}:
            return 0.0
        return min(
            speed_limit.for_uncertainty(self._last_valid, self._settings),
            speed_limit.for_damping(self._last_valid, self._settings),
            speed_limit.for_bends(self._last_valid, self._forecast, self._settings),
        )

    def acknowledge(self, now: float) -> tuple[bool, str]:
        """End a latched request unless a cause is still active. Return (success, message)."""
        if not self.tick(now).requested:
            return True, "no handover is requested"
        if active := self._timers.active():
            return False, self._decision(State.REQUESTED, active, "still in doubt").description
        self._release()
        return True, "acknowledged"

    def _find_doubts(self, seen: Observation) -> dict[Cause, str]:
        """Return the observation's own causes, and those that depend on earlier frames."""
        doubts, last = find_doubts(seen, self._settings), self._frames.last
        if Cause.STALE_INPUT in doubts and last and last.stamp == seen.stamp:
            doubts[Cause.STALE_INPUT] = "the frames' stamp is stuck"
        if seen.status != FrameStatus.OK:
            return doubts
        fault = self._still_picture.judge(seen, self._frames.period)
        self.criteria = self.criteria._replace(camera_trusted=not (fault or seen.rivals))
        if fault:
            doubts.pop(Cause.NOVEL_SCENE, None)
            doubts.setdefault(Cause.CAMERA_FAULT, fault)
        return doubts

    def _new_timers(self) -> DoubtTimers:
        settings = self._settings
        trigger_times = dict.fromkeys(_CONTENT_CAUSES, settings.trigger_time) | {
            Cause.BAD_FRAME: settings.fault_trigger_time,
            Cause.STALE_INPUT: settings.fault_trigger_time,
            Cause.INVALID_INPUT: 0.0,
        }
        return DoubtTimers(trigger_times, settings.release_time)

    def _release(self) -> None:
        self._requested_at = None
        self._request_causes = set()
        self._urgent = False

    def _decision(self, state: State, causes: set[Cause], summary: str) -> Decision:
        ordered = tuple(sorted(causes))
        details = "; ".join(f"{cause_text(cause)}, {self._details[cause]}" for cause in ordered)
        return Decision(state, ordered, f"{summary}: {details}" if details else summary)
