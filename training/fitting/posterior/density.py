"""Define the samplers' interface to a density, and find the Gaussian that they start from."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from icnlm_ros.common.units import Array

_MAX_MOVES, _MOVE = 8, 4.0  # the number of moves, and their largest length in each coordinate
_MAX_START_SPREAD = 2.5  # caps the standard deviation in flat directions, near a half-Cauchy's
_BOUND = 40.0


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


def climb_to_mode(target: Density, origin: Array) -> Array:
    """Find a mode by L-BFGS in bounded moves, since one long step could overflow the density."""

    def objective(position: Array) -> tuple[float, Array]:
        value, gradient = target.value_and_gradient(position[None])
        return -float(value[0]), -gradient[0]

    while not np.isfinite(target.log_density(origin[None])[0]) and origin.min() > -_BOUND:
        origin = origin - 2.0
    for _ in range(_MAX_MOVES):
        bounds = np.column_stack([origin - _MOVE, origin + _MOVE])
        options = {"maxiter": 200, "ftol": 1e-12, "gtol": 1e-3, "maxcor": 20}
        found = minimize(
            objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        origin, moved = found, np.abs(found - origin).max()
        if moved < _MOVE - 0.01:  # the optimum lies inside the bounds
            break
    return origin


def laplace(target: Density, mode: Array) -> Start:
    """Return N(mode, H^-1), with H the Hessian of -log p by central differences of the gradient."""
    step = 1e-3
    offsets = step * np.eye(len(mode))
    gradients = target.gradient(np.vstack([mode - offsets, mode + offsets]))
    hessian = (gradients[: len(mode)] - gradients[len(mode) :]) / (2 * step)
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return Start(mode, (axes / np.maximum(np.abs(curvature), _MAX_START_SPREAD**-2)) @ axes.T)
