"""All that a sampler knows of its target."""

from typing import NamedTuple, Protocol

import numpy as np

from icnlm_ros.common.units import Array


class Density(Protocol):
    """All methods take a batch of positions, (batch, dimension)."""

    def log_density(self, positions: Array) -> Array:
        """The exact log density up to a constant; not finite where it cannot be computed."""

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """The log density and its gradient, or a close and cheaper stand-in for both."""

    def gradient(self, positions: Array) -> Array:
        """That gradient alone."""


class Start(NamedTuple):
    """A Gaussian guess at the target, which starts and preconditions a sampler."""

    mean: Array
    covariance: Array

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return random.multivariate_normal(self.mean, self.covariance, count, method="cholesky")
