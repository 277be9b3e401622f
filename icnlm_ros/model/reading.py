"""From the network's outputs and the past to N(m, s^2) on the z scale.

The node, evaluation and every fit go through Reader.
"""

from typing import NamedTuple

import numpy as np

from icnlm_ros.common.sequence import SequenceClock
from icnlm_ros.common.units import Array
from icnlm_ros.model.kalman import KalmanFilter, OutlierGate
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import GAIN, SCALE, SLOPES, Covariates, RegressionHead


class Frames(NamedTuple):
    """What a head is given. Each array has one row a frame."""

    features: Array
    log_error: Array  # that the network expects
    distance: Array  # from the training scenes
    views: Array  # their READ part is enough

    def take(self, rows: Array) -> "Frames":
        return Frames(*(each[rows] for each in self))


class Reader:
    """Holds one camera's past. The filter's state is the covariates, and then the network's z."""

    def __init__(self, head: RegressionHead, margin: Margin) -> None:
        self._head, self._margin = head, margin
        self._clock, self._time = SequenceClock(), 0.0
        self._clear_times = np.full(len(head.posterior.mean) + 1, head.filter.location_time)
        self._clear_times[SCALE] = head.filter.scale_time

    def __call__(self, frames: Frames, stamps: Array | None) -> tuple[Array, Array]:
        """m and s for each frame. Without stamps they are single images, and leave no trace."""
        return self._head.predict(self._margin, self.covariates(frames, stamps))

    def covariates(self, frames: Frames, stamps: Array | None) -> Covariates:
        """The filter's state after each frame. It does not depend on the head's weights."""
        rows, z = self._head.observe(self._margin, *frames[:3])
        own = map(self._head.filter.clarity, frames.views, frames.log_error.tolist(), z.tolist())
        if stamps is None:
            return Covariates(rows, np.array(list(own)))
        states, correlation = np.concatenate([rows, z[:, None]], axis=1), np.empty(len(z))
        for row, (stamp, clarity) in enumerate(zip(stamps.tolist(), own, strict=True)):
            self._update(stamp, states[row].copy(), frames.views[row], clarity)
            states[row], correlation[row] = self._filter.state, self._filter.correlation[GAIN]
        return Covariates(states[:, :-1], correlation)

    def _update(self, stamp: int, observation: Array, view: Array, clarity: float) -> None:
        """Filter one frame. A sequence's first gives what a single image does."""
        constants, time = self._head.filter, self._clock.advance(stamp)
        step, self._time = time - self._time, time
        if not time:
            self._gate = OutlierGate(constants, view)
            self._filter = KalmanFilter(
                self._clear_times, constants.change_time, observation, clarity
            )
            return
        innovation = (observation - self._filter.state).tolist()
        jump, rise = abs(innovation[-1]), innovation[SLOPES.start]
        self._filter.update(step, observation, self._gate.update(step, view, jump, rise, clarity))
