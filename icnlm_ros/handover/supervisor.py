"""The public interface to the supervisor's policy, for programs without ROS."""

import math
from dataclasses import fields
from typing import Any

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import BOUNDS, Observation, PolicySettings
from icnlm_ros.handover.policy import Decision, HandoverPolicy
from icnlm_ros.handover.sources import SourceWatch
from icnlm_ros.handover.speed import SpeedEstimator
from icnlm_ros.prediction import FrameStatus


class Supervisor:
    """The supervisor node's policy. Times are seconds on any one clock that does not jump.

    It takes the node's parameters, except ``speed_topic``, ``speed_timeout`` and ``state_folder``.
    """

    def __init__(self, **parameters: float | bool) -> None:
        known = [each.name for each in fields(PolicySettings)]
        for name, value in parameters.items():
            if name not in known:
                raise IcnlmError(f"{name} is no parameter; choose from {', '.join(known)}")
            low, high = BOUNDS.get(name, (False, True))
            if not (isinstance(value, int | float) and low <= value <= high):
                raise IcnlmError(f"{name} must be from {low} to {high}, not {value!r}")
        values: dict[str, Any] = dict(parameters)
        settings = PolicySettings(**values)
        self._policy = HandoverPolicy(settings)
        self.speeds = SpeedEstimator(timeout=0.0, fallback=settings.fallback_speed)
        self._sources = SourceWatch()

    @property
    def speed_limit(self) -> float:
        """Return the speed limit in m/s, as the node publishes it on ``speed_limit``."""
        return self._policy.speed_limit()

    def observe(
        self, prediction: Any, now: float, speed: float | None = None, stamp: float | None = None
    ) -> Decision:
        """Update the policy with a Prediction, and return the decision.

        ``speed`` is in m/s: NaN while it is missing, and None if the vehicle never reports it.
        ``stamp`` is when the frame was taken. Without it, a late frame goes unnoticed.
        """
        stamp = _checked(now if stamp is None else stamp)
        seen = Observation.of(prediction, stamp, _checked(now) - stamp)
        seen = seen._replace(speed=self.speeds.beside(prediction, now, speed))
        if seen.status == FrameStatus.OK:
            model_id = getattr(prediction, "model_id", "")
            seen = seen._replace(rivals=self._sources.observe(now, model_id))
        self._policy.hear_forecast(getattr(prediction, "forecast", None))
        return self._policy.observe(now, seen)

    def tick(self, now: float) -> Decision:
        """Return the decision. Call this while no frame arrives, so that silence is noticed."""
        return self._policy.tick(_checked(now))

    def acknowledge(self, now: float) -> tuple[bool, str]:
        """End a latched request unless a cause is still active. Return (success, message)."""
        return self._policy.acknowledge(_checked(now))


def _checked(time: float) -> float:
    if not math.isfinite(time):
        raise IcnlmError(f"a time must be a number of seconds, not {time}")
    return time
