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
    image_stats: Array  # their READ part is enough
    ahead: Array | None = None  # the network's z further on, (frames, distances, sides)

    def take(self, rows: Array) -> "Frames":
        features, log_error, distance, image_stats = (each[rows] for each in self[:4])
        return Frames(
            features,
            log_error,
            distance,
            image_stats,
            None if self.ahead is None else self.ahead[rows],
        )


class Reader:
    """Holds one camera's past. The filter's state is the covariates, the z ahead, and the z now."""

    def __init__(self, head: RegressionHead, margin: Margin) -> None:
        self.head, self._margin = head, margin
        self._clock, self._time = SequenceClock(), 0.0

    def __call__(self, frames: Frames, stamps: Array | None) -> tuple[Array, Array]:
        """m and s for each frame. Without stamps they are single images, and leave no trace."""
        return self.head.predict(self._margin, self.covariates(frames, stamps))

    def covariates(self, frames: Frames, stamps: Array | None) -> Covariates:
        """The filter's state after each frame. It does not depend on the head's weights."""
        rows, z = self.head.observe(self._margin, *frames[:3])
        own = map(
            self.head.filter.clarity, frames.image_stats, frames.log_error.tolist(), z.tolist()
        )
        if stamps is None:
            return Covariates(rows, np.array(list(own)), frames.ahead)
        ahead = [] if frames.ahead is None else [frames.ahead.reshape(len(z), -1)]
        states, correlation = np.concatenate([rows, *ahead, z[:, None]], axis=1), np.empty(len(z))
        for row, (stamp, clarity) in enumerate(zip(stamps.tolist(), own, strict=True)):
            self._update(stamp, states[row].copy(), frames.image_stats[row], clarity)
            states[row], correlation[row] = self._filter.state, self._filter.correlation[GAIN]
        rows, rest = states[:, : rows.shape[1]], states[:, rows.shape[1] : -1]
        filtered_ahead = None if frames.ahead is None else rest.reshape(frames.ahead.shape)
        return Covariates(rows, correlation, filtered_ahead)

    def _update(self, stamp: int, observation: Array, image_stats: Array, clarity: float) -> None:
        """Filter one frame. A sequence's first gives what a single image does."""
        constants, time = self.head.filter, self._clock.advance(stamp)
        step, self._time = time - self._time, time
        if not time:
            clear_times = np.full(len(observation), constants.location_time)
            clear_times[SCALE] = constants.scale_time
            self._filter = KalmanFilter(clear_times, constants.change_time, observation, clarity)
            self._gate = OutlierGate(constants, image_stats)
            return
        innovation = (observation - self._filter.state).tolist()
        jump, rise = abs(innovation[-1]), innovation[SLOPES.start]
        self._filter.update(
            step, observation, self._gate.update(step, image_stats, jump, rise, clarity)
        )
