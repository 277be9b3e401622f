"""Priors on the variances v of beta, over unconstrained positions (batch, dimension).

Log densities include the Jacobian of the transform and leave out constants. A new prior is a
class with these four methods and a line in PRIORS.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import expit

from icnlm_ros.common.units import Array


class Prior(Protocol):
    """A prior for a given number of features."""

    def names(self) -> list[str]:
        """One for each dimension of a position."""

    def log_variance(self, positions: Array) -> Array:
        """log v, (batch, p)."""

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """A gradient with respect to log v as one with respect to the position."""

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """The log prior and its gradient."""


class Ridge:
    """v_j = tau^2, with tau^2 ~ Weibull(shape 1/2, scale 2.5)."""

    _SCALE = 2.5

    def __init__(self, features: int) -> None:
        self._features = features

    def names(self) -> list[str]:
        return ["log tau^2"]

    def log_variance(self, positions: Array) -> Array:
        return np.repeat(positions, self._features, axis=1)

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        return np.sum(gradient, axis=1, keepdims=True)

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        root = np.exp(positions / 2) / np.sqrt(self._SCALE)
        return (positions / 2 - root)[:, 0], (1 - root) / 2


class Horseshoe:
    """v_j = lambda_j^2, with lambda_j ~ HalfCauchy(tau) and tau ~ HalfCauchy(1)."""

    def __init__(self, features: int) -> None:
        self._features = features

    def names(self) -> list[str]:
        return [*(f"log lambda_{j}^2" for j in range(self._features)), "log tau"]

    def log_variance(self, positions: Array) -> Array:
        return positions[:, :-1]

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        return np.column_stack([gradient, np.zeros(len(gradient))])

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """The log of a standard half-Cauchy variable has density 1 / cosh."""
        log_tau = positions[:, -1:]
        logs = np.hstack([positions[:, :-1] / 2 - log_tau, log_tau])
        slopes = -np.tanh(logs)
        gradient = slopes / 2
        gradient[:, -1] = slopes[:, -1] - slopes[:, :-1].sum(axis=1)
        return -np.logaddexp(logs, -logs).sum(axis=1), gradient


class RegularizedHorseshoe:
    """v_j = c^2 lambda_j^2 / (c^2 + lambda_j^2), the horseshoe under a slab.

    c^2 ~ InverseGamma(2, 8), which is a Student-t slab with 4 degrees of freedom and scale 2.
    """

    _SHAPE, _SCALE = 2.0, 8.0

    def __init__(self, features: int) -> None:
        self._horseshoe = Horseshoe(features)

    def names(self) -> list[str]:
        return [*self._horseshoe.names(), "log c^2"]

    def log_variance(self, positions: Array) -> Array:
        return -np.logaddexp(-positions[:, :-2], -positions[:, -1:])

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        to_slab = gradient * expit(positions[:, :-2] - positions[:, -1:])
        to_horseshoe = self._horseshoe.pull_back(positions[:, :-1], gradient - to_slab)
        return np.column_stack([to_horseshoe, to_slab.sum(axis=1)])

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        value, gradient = self._horseshoe.value_and_gradient(positions[:, :-1])
        log_slab = positions[:, -1]
        pull = self._SCALE * np.exp(-log_slab)
        value = value - self._SHAPE * log_slab - pull
        return value, np.column_stack([gradient, pull - self._SHAPE])


PRIORS: dict[str, Callable[[int], Prior]] = {
    "horseshoe": Horseshoe,
    "ridge": Ridge,
    "regularized-horseshoe": RegularizedHorseshoe,
}
