"""The head of every model but the paper's: one regression for z's location, and one for its scale.

docs/method.md has the equations. Both regressions share one vector of weights, and one row of
covariates for each frame. The functions take the numbers of one frame, or arrays of them.
"""

import math
import operator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from icnlm_ros.common.sequence import SequenceClock
from icnlm_ros.common.units import Array
from icnlm_ros.model.head import Covariates, Estimate, Frames, project
from icnlm_ros.model.kalman import FilterConstants, KalmanGain, OutlierGate
from icnlm_ros.model.margin import Margin

# The places of the weights and their covariates. The gain and the slopes are held as logs.
OFFSET, GAIN, LEVEL = 0, 1, 2
SLOPES = slice(3, 7)  # on the expected error, scene distance, steepness and disagreement
OF_IMAGE = slice(3, 5)  # those two that do not depend on the angle
SCALE = slice(LEVEL, SLOPES.stop)
FEATURES = slice(SLOPES.stop, None)
_ON_LOGS = [GAIN, *range(SLOPES.start, SLOPES.stop)]

_USUAL_CHANGE = 0.05  # [spreads of the margin] stands in for that of a frame with no past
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
    change_weight: float = 0.0  # of the disagreement with the past, beside that with the mirror
    log_scales: tuple[float, float] = (-9.0, 1.0)  # the lowest and the highest
    filter: FilterConstants = field(default_factory=FilterConstants)

    def __post_init__(self) -> None:
        count = SLOPES.stop + self.directions.shape[1] - 1
        shapes = self.posterior.mean.shape[-1:], self.posterior.covariance.shape[-2:]
        if shapes != ((count,), (count, count)) or len(self.usual) != SLOPES.stop - SLOPES.start:
            raise ValueError("the head's weights do not match its covariates")

    def tracker(self, margin: Margin) -> "RegressionTracker":
        return RegressionTracker(self, margin)

    def observe(self, margin: Margin, sides: Array, frames: Frames, past: Any = None) -> Array:
        """Return the unfiltered covariates, given the features that ``project`` has projected.

        Shifting or scaling the margin changes none. The margin's steepness is a covariate because
        it converts an error in degrees to an error in z. ``past`` holds the network's recent mean
        angle, and the factor that frees its distance from the frame rate.
        """
        direct, mirrored = sides.T[0, 0], sides.T[0, -1]
        angle = other = (margin.from_z(direct)[0] - margin.straight) / margin.spread
        further = sides.T[1:, 0]
        if sides.shape[-2] > 1:
            other = (margin.straight - margin.from_z(mirrored)[0]) / margin.spread
            further = (further - sides.T[1:, 1]) / 2
        steepness = margin.spread / (
            margin.from_z(direct + 0.5)[0] - margin.from_z(direct - 0.5)[0]
        )
        mean, one = (angle + other) / 2, 0 * angle + 1
        change = _USUAL_CHANGE if past is None else past[1] * abs(mean - past[0])
        disagreement = steepness * (abs(angle - other) + self.change_weight * change)
        sizes = np.log([frames.distance * one, steepness, disagreement + self.least_disagreement])
        slopes = map(operator.sub, (frames.log_error * one, *sizes), self.usual)
        return np.concatenate([[one, mean, one, *slopes], further]).T

    def centre(self, rows: Array) -> Array:
        """Return the posterior mean angle in degrees, for rows of covariates."""
        return self.unit * (rows @ self._moments[0, 0])

    def predict(self, margin: Margin, covariates: Covariates) -> tuple[Any, Any]:
        """Return m and s of the posterior predictive, which includes the weights' uncertainty."""
        rows = covariates.rows[..., None]
        products = (self._moments @ rows[..., None, :, :])[..., 0]
        centre, log_scale = products[..., 0].T
        centre_variance, log_scale_variance = (products[..., 1:] @ rows)[..., 0].T
        angle, error = self.unit * centre, self.unit * abs(centre_variance) ** 0.5
        z_error = (margin.to_z(angle + error) - margin.to_z(angle - error)) / 2
        lowest, highest = self.log_scales
        own = np.exp(np.minimum(np.maximum(log_scale + log_scale_variance, lowest), highest))
        scale = (own * own + z_error * z_error) ** 0.5
        location = location_for_mean(margin, margin.to_z(angle), scale)
        return toward_margin(location.T, scale.T, covariates.correlation)

    @cached_property
    def _moments(self) -> Array:
        """For each regression, its coefficients' mean and then the rows of their covariance."""
        values, derivatives = coefficients(self.posterior.mean)
        rows, columns = derivatives[..., None], derivatives[..., None, :]
        both = np.concatenate(
            [values[..., None, :], rows * self.posterior.covariance * columns], -2
        )
        return np.ascontiguousarray(np.moveaxis(both, 0, -3))


class RegressionTracker:
    """Runs the head behind a Kalman filter, whose state is the covariates and the z ahead."""

    def __init__(self, head: RegressionHead, margin: Margin) -> None:
        self._head, self._margin = head, margin
        self._directions = head.directions.astype(np.float32)
        self._clock, self._time = SequenceClock(), 0.0

    def __call__(self, frame: Frames, stamp: int | None) -> Estimate:
        covariates = self.update(frame, stamp)
        return Estimate(*self._head.predict(self._margin, covariates), covariates)

    def covariates(self, frames: Frames, stamps: Array | None) -> Covariates:
        """Return the filter's state after each frame. It does not depend on the head's weights."""
        times = [None] * len(frames.features) if stamps is None else stamps.tolist()
        states = [self.update(frames.take(row), stamp) for row, stamp in enumerate(times)]
        columns = zip(*states, strict=True)
        return Covariates._make(None if each[0] is None else np.array(each) for each in columns)

    def _start(self, first: Covariates, z: float, glance: Array) -> None:
        constants = self._head.filter
        self._state, self._z, self._past, self._time = first, z, first.rows.item(GAIN), 0.0
        times = constants.location_time, constants.scale_time
        self._gains = [KalmanGain(each, constants.change_time, first.correlation) for each in times]
        self._gate = OutlierGate(constants, glance)

    def update(self, frame: Frames, stamp: int | None) -> Covariates:
        """Filter one frame. The first frame of a sequence is treated like a single image."""
        constants, sides = self._head.filter, project(frame.features, self._directions)
        both = sides[:, 0].tolist()
        z = both[0] if len(both) == 1 else (both[0] - both[1]) / 2
        clarity = constants.clarity(frame.glance, float(frame.log_error), z)
        time = 0.0 if stamp is None else self._clock.advance(stamp)
        if not time:
            first = Covariates(self._head.observe(self._margin, sides, frame), clarity, frame.ahead)
            if stamp is not None:
                self._start(first, z, frame.glance)
            return first
        step, self._time, last = time - self._time, time, self._state
        past = self._past, math.exp(-step / constants.scale_time / 2)
        observed = self._head.observe(self._margin, sides, frame, past)
        innovation = observed - last.rows
        jump, rise = abs(z - self._z), innovation.item(SLOPES.start)
        clarity = self._gate.update(step, frame.glance, jump, rise, clarity)
        quick, slow = (each.update(step, clarity) for each in self._gains)
        rows = last.rows + quick * innovation
        rows[SCALE] = last.rows[SCALE] + slow * innovation[SCALE]
        ahead = None if last.ahead is None else last.ahead + quick * (frame.ahead - last.ahead)
        self._z += quick * (z - self._z)
        self._past += slow * (observed.item(GAIN) - self._past)
        self._state = Covariates(rows, self._gains[0].correlation, ahead)
        return self._state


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


def toward_margin(location: Any, scale: Any, correlation: Any) -> tuple[Any, Any]:
    """Shrink N(m, s^2) towards N(0, 1): m' = r m and s'^2 = 1 - r^2 (1 - s^2) at correlation r."""
    return correlation * location, (1 - correlation * correlation * (1 - scale * scale)) ** 0.5


def location_for_mean(margin: Margin, centre: Any, scale: Any) -> Any:
    """Return the m for which the mean angle equals the angle at z = centre.

    The margin is flatter outwards, so with m = centre a wider distribution would steer harder. m is
    interpolated between a few candidates, since Newton's method fails at a margin's gaps.
    """
    angles = margin.from_z(centre[..., None] + scale[..., None] * _NODES)[0]
    means = (angles - angles[..., len(_NODES) // 2, None]) @ _NODE_WEIGHTS
    passed = np.minimum(np.maximum(means[..., :-1] / (means[..., :-1] - means[..., 1:]), 0), 1)
    return centre + scale * (_SHIFTS[0] + (_SHIFTS[1] - _SHIFTS[0]) * passed.sum(axis=-1))
