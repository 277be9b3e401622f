"""The supervisor's policy on a recording, timed by its stamps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.handover.doubts import Observation, PolicySettings
from icnlm_ros.handover.policy import Decision, HandoverPolicy


def usual_period(stamps: ArrayLike) -> float:
    """Seconds from one frame to the next."""
    steps = np.diff(stamps)
    return float(np.median(steps)) / NANOSECONDS if len(steps) else 0.0


class OfflineSupervisor:
    """At its default times and limits, releasing by itself. A slow camera gets a longer timeout."""

    def __init__(self, period: float, wheelbase: float = 0.0, may_pause: bool = False) -> None:
        """A ``wheelbase`` of 0 takes the model's. A recording that ``may_pause`` has no silence."""
        self._period, self._may_pause = period, may_pause
        timeout = max(PolicySettings().input_timeout, 2.5 * period)
        self.settings = PolicySettings(latch=False, input_timeout=timeout, wheelbase=wheelbase)
        self._policy = HandoverPolicy(self.settings)
        self._now = 0.0
        self._stamp: int | None = None

    def observe(self, stamp: int, prediction: Any, speed: float | None = None) -> Decision:
        """The decision after this Prediction or SteeringDistribution.

        ``speed`` is None for a drive without a speed log, and NaN in a gap of the log.
        """
        if self._stamp is not None:
            step = max(stamp - self._stamp, 0) / NANOSECONDS
            is_pause = self._may_pause and step > self.settings.input_timeout
            self._now += self._period if is_pause else step
        self._stamp = stamp
        seen = Observation.of(prediction, self._now)._replace(speed=speed)
        return self._policy.observe(self._now, seen)
