"""The posterior of the prior's parameters, and the Gaussian at its mode."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.posterior.density import Start
from icnlm_ros.training.posterior.likelihood import Likelihood
from icnlm_ros.training.posterior.priors import Prior

_SUBSAMPLE_ROWS = 4000  # with 1,000, real features took more than twice the draws
_STARTS = 12
_HOPS = 5
_HOP_LENGTHS = np.array([-8.0, -4.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0])
_REFINEMENTS, _MOVE = 8, 4.0  # a climb has so many moves, each of at most this length
_MAX_START_SPREAD = 2.5  # about a half-Cauchy's, for directions in which the mode is flat
_BOUND = 40.0


@dataclass(frozen=True)
class Target:
    """A Density. ``guide`` is the likelihood, or a subsample of it, that gives gradients."""

    prior: Prior
    likelihood: Likelihood
    guide: Likelihood

    def log_density(self, positions: Array) -> Array:
        value = self.likelihood.value(self.prior.log_variance(positions))
        return value + self.prior.value_and_gradient(positions)[0]

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        value, gradient = self.guide.value_and_gradient(self.prior.log_variance(positions))
        log_prior, prior_gradient = self.prior.value_and_gradient(positions)
        return value + log_prior, self.prior.pull_back(positions, gradient) + prior_gradient

    def gradient(self, positions: Array) -> Array:
        gradient = self.guide.gradient(self.prior.log_variance(positions))
        prior_gradient = self.prior.value_and_gradient(positions)[1]
        return self.prior.pull_back(positions, gradient) + prior_gradient

    def guided_at(self, position: Array, random: np.random.Generator) -> "Target":
        """The same target with gradients from a subsample that is exact at this position."""
        around = self.prior.log_variance(position[None])[0]
        return replace(self, guide=self.likelihood.subsample(around, _SUBSAMPLE_ROWS, random))


def prepare(
    features: Array, z: Array, prior: Prior, random: np.random.Generator
) -> tuple[Target, Start]:
    """The target and its Laplace approximation.

    The horseshoe's posterior can have several modes, so the search starts from several points.
    It runs on a part of the rows, and only its best distinct results go on to all of them.
    """
    likelihood = Likelihood(features, z)
    exact = Target(prior, likelihood, likelihood)
    rows = random.permutation(len(z))[: 2 * _SUBSAMPLE_ROWS]
    part = Likelihood(features[rows], z[rows])
    origins = random.normal(0.0, 3.0, (_STARTS, len(prior.names())))
    origins[0] = 0.0
    climb = partial(_climb, Target(prior, part, part))
    found = np.array(list(ordered_map(climb, origins, count_workers(_STARTS))))
    heights = exact.log_density(found)
    distinct = np.unique(np.round(-heights), return_index=True)[1]
    modes = np.array([_climb(exact, position) for position in found[distinct[:3]]])
    mode = modes[np.argmax(exact.log_density(modes))]
    for _ in range(_HOPS):
        # A seldom active feature can have a mode of its own, at a far larger or smaller variance.
        hops = mode + np.kron(np.eye(len(mode)), _HOP_LENGTHS[:, None])
        heights = exact.log_density(hops)
        if not heights.max() > exact.log_density(mode[None])[0]:
            break
        mode = _climb(exact, hops[np.argmax(heights)])
    return exact.guided_at(mode, random), Start(mode, _covariance(exact, mode))


def _climb(target: Target, origin: Array) -> Array:
    """A mode, in bounded moves: one long step could land where the density overflows."""

    def objective(position: Array) -> tuple[float, Array]:
        value, gradient = target.value_and_gradient(position[None])
        return -float(value[0]), -gradient[0]

    while not np.isfinite(target.log_density(origin[None])[0]) and origin.min() > -_BOUND:
        origin = origin - 2.0
    for _ in range(_REFINEMENTS):
        bounds = np.column_stack([origin - _MOVE, origin + _MOVE])
        options = {"maxiter": 200, "ftol": 1e-12, "gtol": 1e-3, "maxcor": 20}
        found = minimize(
            objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        origin, moved = found, np.abs(found - origin).max()
        if moved < _MOVE - 0.01:  # it has not stopped at a bound
            break
    return origin


def _covariance(target: Target, mode: Array) -> Array:
    """The inverse of the negative Hessian, by central differences of the gradient."""
    step = 1e-3
    offsets = step * np.eye(len(mode))
    gradients = target.gradient(np.vstack([mode - offsets, mode + offsets]))
    hessian = (gradients[: len(mode)] - gradients[len(mode) :]) / (2 * step)
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return (axes / np.maximum(np.abs(curvature), _MAX_START_SPREAD**-2)) @ axes.T
