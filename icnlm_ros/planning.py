"""Queries on a SteeringDistribution, for planners. They need only NumPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.prediction import FrameStatus, status_text


class SteeringDensity:
    """The distribution in a SteeringDistribution message or a Prediction.

    Angles are tire radians, left positive. Each method takes a number or an array, and interpolates
    linearly on the message's grid. A message with no distribution raises IcnlmError.
    """

    def __init__(self, message: Any) -> None:
        if message.status != FrameStatus.OK:
            raise IcnlmError(f"the frame has no distribution: {status_text(message.status)}")
        self._angles = np.asarray(message.angles, np.float64)
        self._density = np.asarray(message.density, np.float64)
        self._cdf = np.asarray(message.cdf, np.float64)
        if not (
            len(self._angles) == len(self._density) == len(self._cdf) > 1
            and np.isfinite([self._angles, self._density, self._cdf]).all()
            and np.all(np.diff(self._angles) > 0)
        ):
            raise IcnlmError("angles, density and cdf are not one finite, increasing grid")

    def cdf(self, angle: ArrayLike) -> Array:
        """Return P(steering <= angle)."""
        return np.interp(np.asarray(angle), self._angles, self._cdf, left=0.0, right=1.0)

    def probability(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """Return P(lower < steering <= upper), which is 0 if ``upper`` is the smaller."""
        return np.maximum(self.cdf(upper) - self.cdf(lower), 0.0)

    def log_density(self, angle: ArrayLike) -> Array:
        """Return the natural log of the density per radian, or -inf outside the grid."""
        density = np.interp(np.asarray(angle), self._angles, self._density, left=0.0, right=0.0)
        with np.errstate(divide="ignore"):
            return np.log(density)

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the angle at which the CDF reaches this probability."""
        probability = np.asarray(probability)
        if not np.all((probability >= 0) & (probability <= 1)):
            raise IcnlmError(f"a probability must lie between 0 and 1, not {probability}")
        return np.interp(probability, self._cdf, self._angles)

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Draw ``count`` independent angles."""
        return self.quantile(np.random.default_rng(seed).random(count))
