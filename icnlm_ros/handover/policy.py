"""The handover policy: a state machine with no ROS, no clock and no files.

The caller passes the time. ``now`` is a steady clock in seconds, which times silence and
escalation. Doubts are timed by the frames' own stamps, so a replay at any speed decides as the
vehicle did.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from icnlm_ros.prediction import NEVER_TRUSTED, UNFAMILIAR_SCENE, FrameStatus, status_text


class State(IntEnum):
    """The ``STATE_*`` constants of HandoverRequest."""

    UNKNOWN = 0
    NOMINAL = 1
    REQUESTED = 2
    URGENT = 3


class Cause(IntEnum):
    """The ``CAUSE_*`` constants of HandoverRequest."""

    HIGH_VARIANCE = 1
    NOVEL_SCENE = 2
    BAD_FRAME = 3
    STALE_INPUT = 4
    INVALID_INPUT = 5
    CAMERA_FAULT = 6


# The novelty's doubt builds as one, also while it passes between these two. The latest names it.
_NOVELTY = {Cause.NOVEL_SCENE, Cause.CAMERA_FAULT}
_JUDGEMENTS = {Cause.HIGH_VARIANCE, *_NOVELTY}  # of a whole, timely distribution


@dataclass(frozen=True)
class PolicySettings:
    """The supervisor's parameters, which nodes/supervisor.py describes. Times are seconds."""

    trigger_time: float = 0.3
    fault_trigger_time: float = 0.15
    release_time: float = 1.0
    urgent_time: float = 3.0
    input_timeout: float = 0.35
    max_input_age: float = 0.25
    latch: bool = True
    variance_limit: float = 0.0  # 0 takes the model's
    novelty_limit: float = 1.0
    # These three apply only where there is a source of speed.
    lateral_limit: float = 1.0  # [m/s^2] standard deviation
    wheelbase: float = 2.7  # [m]
    fallback_speed: float = 30.0  # [m/s]


class Observation(NamedTuple):
    """What the policy needs of one SteeringDistribution."""

    stamp: float
    status: int
    mean: float
    variance: float
    variance_limit: float
    novelty: float
    age: float = 0.0  # seconds from exposure to arrival
    checks: tuple[tuple[str, float], ...] = ()  # the names and scores behind the novelty
    speed: float | None = None  # [m/s]; NaN while it is missing or stale, None with no source
    rivals: str = ""  # the senders, while more than one takes turns on the topic

    @classmethod
    def of(cls, seen: Any, stamp: float, age: float = 0.0) -> "Observation":
        """From a SteeringDistribution or a Prediction."""
        numbers = (seen.mean, seen.variance, seen.variance_limit, seen.novelty)
        return cls(stamp, seen.status, *numbers, age, tuple(getattr(seen, "checks", {}).items()))


class Decision(NamedTuple):
    """The fields of HandoverRequest."""

    state: State
    causes: tuple[Cause, ...]
    description: str

    @property
    def requested(self) -> bool:
        return self.state >= State.REQUESTED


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


def cause_text(cause: Cause) -> str:
    """A cause in words."""
    return cause.name.lower().replace("_", " ")


def find_doubts(seen: Observation, settings: PolicySettings) -> dict[Cause, str]:
    """What is wrong with one observation, each cause with a few words for a person."""
    doubts = {}
    limit = settings.variance_limit or seen.variance_limit
    if not seen.age <= settings.max_input_age:
        doubts[Cause.STALE_INPUT] = f"frames arrive {seen.age:.2f} s late"
    if seen.status == FrameStatus.UNKNOWN:
        doubts[Cause.INVALID_INPUT] = "the status is not set"
    elif seen.status != FrameStatus.OK:
        doubts[Cause.BAD_FRAME] = status_text(seen.status)
    elif seen.rivals:
        doubts[Cause.INVALID_INPUT] = f"distributions come from several sources: {seen.rivals}"
    elif not (
        math.isfinite(seen.mean)
        and 0 <= seen.variance < math.inf
        and 0 <= seen.novelty < math.inf
        and 0 < limit < math.inf
    ):
        doubts[Cause.INVALID_INPUT] = (
            f"mean {seen.mean:g}, variance {seen.variance:g}, limit {limit:g}, "
            f"novelty {seen.novelty:g}"
        )
    else:
        doubts |= _variance_doubts(seen, limit, settings) | _novelty_doubts(seen, settings)
    return doubts


def _variance_doubts(seen: Observation, limit: float, settings: PolicySettings) -> dict[Cause, str]:
    """A known speed puts the lateral limit in the place of the model's. Without, both hold."""
    if limit <= NEVER_TRUSTED:
        return {Cause.HIGH_VARIANCE: "the model is no better than steering straight"}
    speed_is_known = seen.speed is not None and math.isfinite(seen.speed)
    if seen.variance > limit and (settings.variance_limit or not speed_is_known):
        return {Cause.HIGH_VARIANCE: f"{seen.variance / limit:.2f} times the limit"}
    if seen.speed is None:
        return {}
    speed = abs(seen.speed) if speed_is_known else settings.fallback_speed
    lateral = speed * speed * math.sqrt(seen.variance) / settings.wheelbase
    if lateral <= settings.lateral_limit:
        return {}
    place = f"at {speed:.0f} m/s" if speed_is_known else f"with no speed, at {speed:.0f} m/s"
    return {Cause.HIGH_VARIANCE: f"{lateral:.2f} m/s^2 sideways {place}"}


def _novelty_doubts(seen: Observation, settings: PolicySettings) -> dict[Cause, str]:
    """The novelty decides, and the checks only tell whose fault it is."""
    limit = settings.novelty_limit
    if seen.novelty <= limit:
        return {}
    size = f"{seen.novelty / limit:.2f} times the limit"
    faults = [name for name, score in seen.checks if score > limit and name != UNFAMILIAR_SCENE]
    if faults:
        return {Cause.CAMERA_FAULT: f"{' and '.join(faults)}, {size}"}
    return {Cause.NOVEL_SCENE: size}
