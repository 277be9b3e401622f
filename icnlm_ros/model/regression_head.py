"""The head of every model but the paper's: one regression for z's location, and one for its scale.

docs/method.md has the equations. Both regressions share one vector of weights, and one row of
covariates for each frame.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from icnlm_ros.common.sequence import SequenceClock
from icnlm_ros.common.units import Array
from icnlm_ros.model.head import Covariates, Estimate, Frames
from icnlm_ros.model.kalman import FilterConstants, KalmanFilter, OutlierGate
from icnlm_ros.model.margin import Margin

# The places of the weights and their covariates. The gain and the slopes are held as logs.
OFFSET, GAIN, LEVEL = 0, 1, 2
SLOPES = slice(3, 7)  # on the expected error, scene distance, steepness and disagreement
OF_IMAGE = slice(3, 5)  # those two that do not depend on the angle
SCALE = slice(LEVEL, SLOPES.stop)
FEATURES = slice(SLOPES.stop, None)
FEATURE_SPREAD = 0.03  # of the largest further feature, in units; no prediction depends on it
_ON_LOGS = [GAIN, *range(SLOPES.start, SLOPES.stop)]

_AROUND = np.array([-1.0, 0.0, 1.0])
# The quadrature nodes of a mean, and the candidates for m - centre. Both are in units of s.
_NODES, _SHIFTS = np.linspace(-4.2, 4.2, 29), np.linspace(-0.9, 0.9, 7)
_NODE_WEIGHTS = softmax(-0.5 * np.square(_NODES[:, None] - _SHIFTS), axis=0)


class Gaussian(NamedTuple):
    """A normal distribution of the weights."""

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionHead:
    """The weights and constants of both regressions.

    ``prior`` leaves out the weights of further features that still had the paper's shrinkage prior.
    For a forecast, the posterior and the covariates have one more axis, before that of the weights.
    """

    directions: Array  # (p, 1 + k): from the network's features to its z, and to k further ones
    prior: Gaussian
    posterior: Gaussian
    unit: float  # [deg] of the location's regression
    usual: tuple[float, ...]  # the slopes' covariates where log s is the level
    least_disagreement: float = 0.05  # on the z scale
    log_scales: tuple[float, float] = (-9.0, 1.0)  # the lowest and the highest
    filter: FilterConstants = field(default_factory=FilterConstants)

    def __post_init__(self) -> None:
        count = SLOPES.stop + self.directions.shape[1] - 1
        shapes = self.posterior.mean.shape[-1:], self.posterior.covariance.shape[-2:]
        if shapes != ((count,), (count, count)) or len(self.usual) != SLOPES.stop - SLOPES.start:
            raise ValueError("the head's weights do not match its covariates")

    def tracker(self, margin: Margin) -> "RegressionTracker":
        return RegressionTracker(self, margin)

    def observe(
        self, margin: Margin, features: Array, log_error: Array, distance: Array
    ) -> tuple[Array, Array]:
        """Return each frame's unfiltered covariates, and the network's z.

        Shifting or scaling the margin changes neither. If there are twice as many features as the
        head takes, the second half is the mirror image's. The margin's steepness is a covariate
        because it converts an error in degrees to an error in z.
        """
        sides = features.reshape(len(features), -1, len(self.directions)) @ self.directions
        around = margin.from_z(sides[..., :1] + _AROUND / 2)[0]
        values = np.concatenate([(around[..., 1:2] - margin.straight) / margin.spread, sides], 2)
        values[:, 1:] *= -1
        steepness = margin.spread / (around[:, 0, 2] - around[:, 0, 0])
        disagreement = steepness * np.abs(values[:, 0, 0] - values[:, -1, 0])
        sizes = np.log([distance, steepness, disagreement + self.least_disagreement])
        averaged = values.sum(axis=1) / values.shape[1]
        rows = np.ones((len(features), self.posterior.mean.shape[-1]))
        rows[:, GAIN], rows[:, FEATURES] = averaged[:, 0], averaged[:, 2:]
        rows[:, SLOPES] = np.array([log_error, *sizes]).T - self.usual
        return rows, averaged[:, 1]

    def centre(self, rows: Array) -> Array:
        """Return the posterior mean angle in degrees, for rows of covariates."""
        return self.unit * (rows @ self._linearised[0][0])

    def predict(self, margin: Margin, covariates: Covariates) -> tuple[Array, Array]:
        """Return m and s of the posterior predictive, which includes the weights' uncertainty."""
        means, covariances = self._linearised
        rows = covariates.rows
        centre, log_scale = np.einsum("k...w,n...w->kn...", means, rows)
        centre_variance, log_scale_variance = np.einsum(
            "k...vw,n...v,n...w->kn...", covariances, rows, rows
        )
        angles = self.unit * (centre + np.multiply.outer(_AROUND, np.sqrt(centre_variance)))
        lower, z, upper = margin.to_z(angles)
        lowest, highest = self.log_scales
        log_scale = np.minimum(np.maximum(log_scale + log_scale_variance, lowest), highest)
        scale = np.hypot(np.exp(log_scale), (upper - lower) / 2)
        return toward_margin(location_for_mean(margin, z, scale), scale, covariates.correlation)

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """The mean and the covariance of each regression's coefficients."""
        values, derivatives = coefficients(self.posterior.mean)
        rows, columns = derivatives[..., None], derivatives[..., None, :]
        return values, rows * self.posterior.covariance * columns


class RegressionTracker:
    """Runs the head behind a Kalman filter, whose state is the covariates, z ahead and z now."""

    def __init__(self, head: RegressionHead, margin: Margin) -> None:
        self._head, self._margin = head, margin
        self._clock, self._time = SequenceClock(), 0.0

    def __call__(self, frames: Frames, stamps: Array | None) -> Estimate:
        covariates = self.covariates(frames, stamps)
        return Estimate(*self._head.predict(self._margin, covariates), covariates)

    def covariates(self, frames: Frames, stamps: Array | None) -> Covariates:
        """Return the filter's state after each frame. It does not depend on the head's weights."""
        rows, z = self._head.observe(self._margin, *frames[:3])
        own = map(
            self._head.filter.clarity, frames.image_stats, frames.log_error.tolist(), z.tolist()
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
        """Filter one frame. The first frame of a sequence is treated like a single image."""
        constants, time = self._head.filter, self._clock.advance(stamp)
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


def coefficients(weights: Array) -> tuple[Array, Array]:
    """Return the regressions' coefficients, and their derivatives by the weights.

    Both have a new first axis, with one entry for the location and one for the log of the scale.
    """
    values, derivatives = weights.copy(), np.ones(weights.shape)
    values[..., _ON_LOGS] = derivatives[..., _ON_LOGS] = np.exp(weights[..., _ON_LOGS])
    in_scale = np.zeros(weights.shape, bool)
    in_scale[..., SCALE] = True
    parts = np.array([~in_scale, in_scale])
    return parts * values, parts * derivatives


def toward_margin(location: Array, scale: Array, correlation: Array) -> tuple[Array, Array]:
    """Shrink N(m, s^2) towards N(0, 1): m' = r m and s'^2 = 1 - r^2 (1 - s^2) at correlation r."""
    return correlation * location, np.sqrt(1 - correlation * correlation * (1 - scale * scale))


def location_for_mean(margin: Margin, centre: Array, scale: Array) -> Array:
    """Return the m for which the mean angle equals the angle at z = centre.

    The margin is flatter outwards, so with m = centre a wider distribution would steer harder. m is
    interpolated between a few candidates, since Newton's method fails at a margin's gaps.
    """
    angles = margin.from_z(centre[..., None] + scale[..., None] * _NODES)[0]
    means = (angles - angles[..., len(_NODES) // 2, None]) @ _NODE_WEIGHTS
    passed = np.minimum(np.maximum(means[..., :-1] / (means[..., :-1] - means[..., 1:]), 0), 1)
    return centre + scale * (_SHIFTS[0] + (_SHIFTS[1] - _SHIFTS[0]) * passed.sum(axis=-1))
