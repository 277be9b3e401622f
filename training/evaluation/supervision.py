"""Run the supervisor's policy on a recording, with the frames' stamps as its clock."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.handover.doubts import Observation, PolicySettings, find_doubts
from icnlm_ros.handover.policy import Decision, HandoverPolicy
from icnlm_ros.handover.speed import SpeedEstimator
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters


def usual_period(stamps: ArrayLike) -> float:
    """Return the median time between frames, in seconds."""
    steps = np.diff(stamps)
    return float(np.median(steps)) / NANOSECONDS if len(steps) else 0.0


class OfflineSupervisor:
    """Without ``parameters``, use the defaults, no latch, and a timeout of 2.5 periods or more.

    A ``wheelbase`` of 0 selects the model's. If the recording ``may_pause``, a gap is not treated
    as stale input. ``latch=False`` overrides the parameters' latch.
    """

    def __init__(
        self,
        period: float,
        wheelbase: float = 0.0,
        may_pause: bool = False,
        parameters: VehicleParameters | None = None,
        latch: bool = True,
    ) -> None:
        self._period, self._may_pause = period, may_pause
        timeout = max(PolicySettings().input_timeout, 2.5 * period)
        self.settings = PolicySettings(latch=False, input_timeout=timeout, wheelbase=wheelbase)
        if parameters is not None:
            self.settings = replace(parameters.policy, latch=latch and parameters.policy.latch)
        self._policy = HandoverPolicy(self.settings)
        self._speeds = SpeedEstimator(timeout=0.0, fallback=self.settings.fallback_speed)
        self._now = 0.0
        self._stamp: int | None = None
        self._seen: Observation | None = None

    @property
    def has_doubts(self) -> bool:
        """Return whether the last frame showed any cause for a handover, before debouncing."""
        return bool(self._seen and find_doubts(self._seen, self.settings))

    def wait(self, stamp: int) -> Decision:
        """Return the decision at this time, if nothing has arrived since the last frame."""
        silence = max(stamp - (stamp if self._stamp is None else self._stamp), 0) / NANOSECONDS
        return self._policy.tick(self._now + silence + 1e-6)

    def observe(
        self, stamp: int, prediction: Any, speed: float | None = None, age: float = 0.0
    ) -> Decision:
        """Return the decision after this Prediction or SteeringDistribution.

        ``speed`` is None for a drive without a speed log, and NaN in a gap of the log.
        """
        return self.decisions(stamp, prediction, speed, age=age)[-1][1]

    def decisions(
        self,
        stamp: int,
        prediction: Any,
        speed: float | None,
        acknowledged: bool = False,
        age: float = 0.0,
    ) -> list[tuple[int, Decision]]:
        """Return (stamp, decision) for a timeout before this frame, if any, and for the frame."""
        found, timeout = [], self.settings.input_timeout
        if self._stamp is not None:
            step = max(stamp - self._stamp, 0) / NANOSECONDS
            if step > timeout and self._may_pause:
                step = self._period
            elif step > timeout:
                silence = self._policy.tick(self._now + min(timeout + 1e-6, step))
                found.append((self._stamp + round(timeout * NANOSECONDS), silence))
            self._now += step
        self._stamp = stamp
        estimate = self._speeds.beside(prediction, self._now, speed)
        self._seen = Observation.of(prediction, self._now, age)._replace(speed=estimate)
        decision = self._policy.observe(self._now, self._seen)
        if acknowledged and decision.requested and self._policy.acknowledge(self._now)[0]:
            decision = self._policy.tick(self._now)
        return [*found, (stamp, decision)]
