"""Fit q = N(mu, U U' + diag(d)^2) by variational inference, with U a lower triangular factor.

As in the paper, the gradients are reparameterised and the optimiser is ADADELTA. The starting
Gaussian whitens q's coordinates, so q begins near it and one step size suits every parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.fitting.posterior.density import Density, Start

DRAWS_A_STEP = 50  # as in the paper
_DECAY = 0.95
_EPSILON = 1e-5  # the authors' 1e-7 suits raw parameters; whitened ones can move faster
_WINDOW = 100  # [steps] over which the ELBO and the final parameters are averaged
_ELBO_TOLERANCE = 0.02
_MAX_GRADIENT = 300.0  # clips the gradient of a draw that lands where the density has collapsed


class Result(NamedTuple):
    gaussian: Start  # q, in the target's own coordinates
    elbo: Array  # one value for each step
    converged: bool


def fit(
    density: Density,
    start: Start,
    factors: int,
    max_steps: int,
    random: np.random.Generator,
    draws: int = DRAWS_A_STEP,
) -> Result:
    """Maximise the ELBO until two windows in a row have not raised it."""
    dimension = len(start.mean)
    colouring = np.linalg.cholesky(start.covariance)
    # The columns of `parameters` are mu, log d and U.
    parameters = np.zeros((dimension, 2 + min(factors, dimension)))
    parameters[:, 1] = math.log(0.7)
    parameters[:, 2:] = 0.1 * np.eye(dimension, parameters.shape[1] - 2)
    gradient_power, step_power = np.zeros_like(parameters), np.zeros_like(parameters)
    elbo: list[float] = []
    history: list[Array] = []
    while len(elbo) < max_steps and not (len(elbo) % _WINDOW == 0 and _has_levelled(elbo)):
        value, gradient = elbo_and_gradient(
            density, start.mean, colouring, parameters, random, draws
        )
        gradient_power += (1 - _DECAY) * (np.square(gradient) - gradient_power)
        step = gradient * np.sqrt((step_power + _EPSILON) / (gradient_power + _EPSILON))
        step_power += (1 - _DECAY) * (np.square(step) - step_power)
        parameters = parameters + step
        elbo.append(value)
        history = [*history[1 - _WINDOW :], parameters]
    mean, covariance = _moments(np.mean(history, axis=0))  # averaging removes the steps' noise
    gaussian = Start(start.mean + colouring @ mean, colouring @ covariance @ colouring.T)
    return Result(gaussian, np.array(elbo), _has_levelled(elbo))


def elbo_and_gradient(
    density: Density,
    origin: Array,
    colouring: Array,
    parameters: Array,
    random: np.random.Generator,
    draws: int = DRAWS_A_STEP,
) -> tuple[float, Array]:
    """Estimate ELBO = E_q[log p(x) - log q(x)] and its gradient, with x = mu + U a + d e.

    a and e are antithetic standard normal draws. The target is evaluated at origin + colouring x.
    """
    dimension, factors = len(parameters), parameters[:, 2:]
    mean, covariance = _moments(parameters)
    noise = random.standard_normal((draws // 2, dimension + factors.shape[1]))
    noise = np.vstack([noise, -noise])
    own, shared = np.exp(parameters[:, 1]) * noise[:, :dimension], noise[:, dimension:]
    offsets = shared @ factors.T + own
    with np.errstate(all="ignore"):
        values, gradients = density.value_and_gradient(origin + (mean + offsets) @ colouring.T)
    # Adding -grad log q at each draw gives the entropy's gradient, and reduces the variance.
    scores = np.linalg.solve(covariance, offsets.T).T
    overflowed = ~np.isfinite(values)
    gradients = gradients @ colouring + scores
    gradients[overflowed] = -_MAX_GRADIENT * offsets[overflowed]
    gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True) / _MAX_GRADIENT, 1.0)
    gradient = np.column_stack(
        [gradients.sum(axis=0), (gradients * own).sum(axis=0), np.tril(gradients.T @ shared)]
    )
    volume = np.linalg.slogdet(covariance)[1] + dimension * math.log(2 * math.pi)
    log_q = -((scores * offsets).sum(axis=1) + volume) / 2 - np.log(np.diag(colouring)).sum()
    return float(np.mean(values - log_q)), gradient / draws


def _moments(parameters: Array) -> tuple[Array, Array]:
    factors = parameters[:, 2:]
    return parameters[:, 0], factors @ factors.T + np.diag(np.exp(2 * parameters[:, 1]))


def _has_levelled(elbo: list[float]) -> bool:
    """Compare the last three windows by their medians, since one outlier can dominate a mean."""
    if len(elbo) < 4 * _WINDOW:
        return False
    windows = np.reshape(elbo[-3 * _WINDOW :], (3, _WINDOW))
    levels = np.median(windows, axis=1)
    if not np.isfinite(levels).all():
        return False
    standard_error = 2 * np.median(np.abs(windows[-1] - levels[-1])) / math.sqrt(_WINDOW)
    return bool(levels.max() - levels[0] < _ELBO_TOLERANCE + 3 * min(standard_error, 0.1))
