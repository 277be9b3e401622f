"""The head's regression, repeated for the angle that the road will need at each distance ahead.

Nothing here feeds the present angle. Steering by what earlier frames predicted is more accurate on
recorded frames, but loses the lane more often.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, softmax

from icnlm_ros.common.units import Array
from icnlm_ros.model.head import Covariates, Frames, project
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import (
    GAIN,
    OF_IMAGE,
    SLOPES,
    Gaussian,
    RegressionHead,
)

LEVEL = 0.9  # of the forecast's interval
VARIATION = SLOPES.stop - 1  # the place of its slope
_NODES = np.linspace(-4.5, 4.5, 37)  # of (z - m) / s, where the moments are summed up
_NODE_WEIGHTS = softmax(-0.5 * np.square(_NODES))
_NODES_AND_ENDS = np.append(_NODES, ndtri([(1 - LEVEL) / 2, (1 + LEVEL) / 2]))


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastHead:
    """Each distance's difference from the present head. It uses none of the further features."""

    distances: tuple[float, ...]  # [m] along the path
    directions: Array  # (p, distances): from the network's features to its z at each
    shifts: Array  # (distances, weights): the posterior mean, less the present head's
    covariance: Array  # (distances, weights, weights)
    sideways_factor: float  # the path's spread, relative to that for fully correlated errors
    calibrated: bool  # whether it was fitted on drives with a speed
    # The least and the usual variation of the angles along the path, in spreads of the margin.
    variations: tuple[float, float] = (0.05, 0.2)

    def __post_init__(self) -> None:
        shape = (len(self.distances), SLOPES.stop)
        shapes = self.directions.shape[1:], self.shifts.shape, self.covariance.shape
        if shapes != (shape[:1], shape, (*shape, SLOPES.stop)):
            raise ValueError("the forecast's weights do not match its distances")

    def on(self, head: RegressionHead) -> RegressionHead:
        """Return a head with a row of weights for each distance, whose feature is the z there."""
        mean = head.posterior.mean[: SLOPES.stop] + self.shifts
        return replace(head, directions=np.ones((1, 1)), posterior=Gaussian(mean, self.covariance))

    def covariates(self, head: RegressionHead, margin: Margin, present: Covariates) -> Covariates:
        """Return the covariates (..., distances, weights) for the head that ``on`` has made.

        The variation of the angles along the path replaces the disagreement with the mirror image,
        since a winding road is harder to predict.
        """
        assert present.ahead is not None
        *shape, sides = present.ahead.shape
        unused, (least, usual) = Frames(present.ahead, 0.0, 1.0, present.ahead), self.variations
        rows = head.observe(margin, present.ahead.reshape(-1, sides, 1), unused).reshape(*shape, -1)
        rows[..., OF_IMAGE] = present.rows[..., None, OF_IMAGE]
        variation = rows[..., GAIN].std(axis=-1, keepdims=True)
        rows[..., VARIATION] = np.log((variation + least) / usual)
        return Covariates(rows, np.expand_dims(present.correlation, -1))


def answers_ahead(features: Array, directions: Array) -> Array:
    """Return the network's z as (..., distances, sides). The second side is the mirror image."""
    return project(features, directions).swapaxes(-1, -2)


def summarize(margin: Margin, location: Array, scale: Array) -> Array:
    """Return the mean, the variance and the interval's two ends, along a new first axis."""
    angles = margin.from_z(location[..., None] + scale[..., None] * _NODES_AND_ENDS)[0]
    mean = angles[..., :-2] @ _NODE_WEIGHTS
    variance = np.square(angles[..., :-2] - mean[..., None]) @ _NODE_WEIGHTS
    return np.array([mean, variance, angles[..., -2], angles[..., -1]])
