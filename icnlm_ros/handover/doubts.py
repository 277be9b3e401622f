"""The causes for a handover ("doubts") that a single observation shows."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from icnlm_ros.handover.speed import Source, Speed
from icnlm_ros.prediction import (
    BLIND_SHARES,
    NEVER_TRUSTED,
    UNFAMILIAR_SCENE,
    USUAL_LATERAL_LIMIT,
    USUAL_WHEELBASE,
    FrameStatus,
    Limits,
    is_tire_angle,
    status_text,
)

# A blind network's mean fades to 0. So a standard deviation of this share of the mean is no sign of
# blindness, and in a bend at the default bend_limit it reaches the lateral limit.
_BEND_SHARE = 0.5
_OLDEST_HEALTH = 1.0  # [s]


class Cause(IntEnum):
    """The ``CAUSE_*`` constants of HandoverRequest."""

    HIGH_VARIANCE = 1
    NOVEL_SCENE = 2
    BAD_FRAME = 3
    STALE_INPUT = 4
    INVALID_INPUT = 5
    CAMERA_FAULT = 6


@dataclass(frozen=True)
class PolicySettings:
    """The supervisor's parameters, which nodes/supervisor.py describes. Times are in seconds."""

    trigger_time: float = 0.3
    fault_trigger_time: float = 0.15
    release_time: float = 1.0
    urgent_time: float = 3.0
    input_timeout: float = 0.5  # covers Fast DDS's pause of 0.33 s, and a frame period at 10 Hz
    max_input_age: float = 0.25
    latch: bool = True
    variance_limit: float = 0.0  # 0 takes the model's
    novelty_limit: float = 1.0
    lateral_limit: float = 0.0  # [m/s^2] standard deviation; 0 takes the model's
    wheelbase: float = 0.0  # [m] 0 takes the model's
    fallback_speed: float = 30.0  # [m/s]
    bend_limit: float = 3.0  # [m/s^2] of lateral acceleration; it only lowers the speed limit


BOUNDS = {  # the allowed range of each numeric setting
    "trigger_time": (0, 10),
    "fault_trigger_time": (0, 10),
    "release_time": (0, 60),
    "urgent_time": (0, 60),
    "input_timeout": (0.02, 60),
    "max_input_age": (0.01, 3600),
    "variance_limit": (0, 10),
    "novelty_limit": (0.01, 1e6),
    "lateral_limit": (0, 100),
    "wheelbase": (0, 15),
    "fallback_speed": (0, 150),
    "bend_limit": (0.1, 100),
}


class FrameCriteria(NamedTuple):
    """The fields of the message FrameCriteria, with the values of a default supervisor."""

    novelty_limit: float = PolicySettings.novelty_limit
    max_input_age: float = PolicySettings.max_input_age
    camera_trusted: bool = True


class Observation(NamedTuple):
    """The policy's input for one SteeringDistribution."""

    stamp: float
    status: int
    mean: float
    variance: float
    variance_limit: float
    novelty: float
    age: float = 0.0  # seconds from exposure to arrival
    checks: tuple[tuple[str, float], ...] = ()  # the names and scores behind the novelty
    speed: Speed = Speed()
    rivals: str = ""  # names the publishers, if several alternate on the topic
    still_time: float = 0.0  # [s] since the image last changed
    health_age: float = 0.0  # [s] since the frame whose stillness was heard last
    limits: Limits = Limits()
    usual_speed: float = 0.0  # [m/s] of the model's drives, or 0 if it is unknown

    @classmethod
    def of(cls, seen: Any, stamp: float, age: float = 0.0) -> "Observation":
        """Build an observation from a SteeringDistribution or a Prediction."""
        numbers = (seen.mean, seen.variance, seen.variance_limit, seen.novelty)
        checks = tuple(getattr(seen, "checks", {}).items())
        more = {
            n: getattr(seen, n) for n in ("still_time", "limits", "usual_speed") if hasattr(seen, n)
        }
        status = FrameStatus.FROZEN if getattr(seen, "repeated", False) else seen.status
        return cls(stamp, status, *numbers, age, checks, **more)


def cause_text(cause: Cause) -> str:
    return cause.name.lower().replace("_", " ")


def wheelbase_of(seen: Observation, settings: PolicySettings) -> float:
    return settings.wheelbase or seen.limits.wheelbase or USUAL_WHEELBASE


def lateral_limit_of(seen: Observation, settings: PolicySettings) -> float:
    return settings.lateral_limit or seen.limits.lateral_limit or USUAL_LATERAL_LIMIT


def find_doubts(seen: Observation, settings: PolicySettings) -> dict[Cause, str]:
    """Return the causes that one observation shows, each with a short explanation."""
    doubts = {}
    limit = settings.variance_limit or seen.variance_limit
    if not seen.age <= settings.max_input_age:
        doubts[Cause.STALE_INPUT] = f"frames arrive {seen.age:.2f} s late"
    elif seen.status == FrameStatus.OK and seen.health_age > _OLDEST_HEALTH:
        doubts[Cause.STALE_INPUT] = f"the camera's health is {seen.health_age:.1f} s old"
    if seen.status == FrameStatus.UNKNOWN:
        doubts[Cause.INVALID_INPUT] = "the status is not set"
    elif seen.status != FrameStatus.OK:
        doubts[Cause.BAD_FRAME] = status_text(seen.status)
    elif seen.rivals:
        doubts[Cause.INVALID_INPUT] = f"distributions come from several sources: {seen.rivals}"
    elif not (
        is_tire_angle(seen.mean)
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
    """Test the variance against the model's limit, a blind network's, and the lateral limit.

    The model's limit applies only without a measured speed. A blind network is a cause unless the
    car is standing. The lateral limit applies to speed^2 * sqrt(variance) / wheelbase.
    """
    speed = seen.speed
    if limit <= NEVER_TRUSTED:
        return {Cause.HIGH_VARIANCE: "the model is no better than steering straight"}
    if seen.variance > limit and (settings.variance_limit or speed.source != Source.MEASURED):
        return {Cause.HIGH_VARIANCE: f"{seen.variance / limit:.2f} times the limit"}
    least, most = (share * seen.limits.blind_variance for share in BLIND_SHARES)
    is_blind = 0 < min(max(limit, least), most) < seen.variance - (_BEND_SHARE * seen.mean) ** 2
    if is_blind and not (speed.stands or settings.variance_limit):
        return {Cause.HIGH_VARIANCE: "the network sees too little to steer by"}
    lateral = speed.value * speed.value * math.sqrt(seen.variance) / wheelbase_of(seen, settings)
    if lateral <= lateral_limit_of(seen, settings):
        return {}
    return {Cause.HIGH_VARIANCE: f"{lateral:.2f} m/s^2 sideways {speed}"}


def _novelty_doubts(seen: Observation, settings: PolicySettings) -> dict[Cause, str]:
    """Test the novelty. The checks only tell a camera fault from an unfamiliar scene."""
    limit = settings.novelty_limit
    if seen.novelty <= limit:
        return {}
    size = f"{seen.novelty / limit:.2f} times the limit"
    faults = [name for name, score in seen.checks if score > limit and name != UNFAMILIAR_SCENE]
    if faults:
        return {Cause.CAMERA_FAULT: f"{' and '.join(faults)}, {size}"}
    return {Cause.NOVEL_SCENE: size}
