"""The samplers see their target only through the interface in this module."""

from typing import NamedTuple, Protocol

import numpy as np

from icnlm_ros.common.units import Array


class Density(Protocol):
    """A density is evaluated at a batch of positions, of shape (batch, dimension)."""

    def log_density(self, positions: Array) -> Array:
        """Return the exact log density up to a constant, or a non-finite value on overflow."""

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """Return the log density and its gradient. Both may be cheaper approximations."""

    def gradient(self, positions: Array) -> Array:
        """Return only the gradient of ``value_and_gradient``."""


class Start(NamedTuple):
    """This Gaussian approximation of the target initialises and preconditions a sampler."""

    mean: Array
    covariance: Array

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return random.multivariate_normal(self.mean, self.covariance, count, method="cholesky")
