"""Define the priors on the variances v in beta_j ~ N(0, v_j).

A position holds a prior's parameters on the log scale, and a batch is (batch, dimension). To add
a prior, write a class with the four methods of Prior, and list it in PRIORS.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import expit

from icnlm_ros.common.units import Array


class Prior(Protocol):
    def names(self) -> list[str]:
        """Return the name of each dimension of a position."""

    def log_variance(self, positions: Array) -> Array:
        """Return log v, of shape (batch, p)."""

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """Convert a gradient with respect to log v into one with respect to the position."""

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """Return the log prior, with the log Jacobian and up to a constant, and its gradient."""


class Ridge:
    """The ridge prior has v_j = tau^2, with tau^2 ~ Weibull(shape 1/2, scale 2.5)."""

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
    """The horseshoe has v_j = lambda_j^2, lambda_j ~ HalfCauchy(tau) and tau ~ HalfCauchy(1)."""

    def __init__(self, features: int) -> None:
        self._features = features

    def names(self) -> list[str]:
        return [*(f"log lambda_{j}^2" for j in range(self._features)), "log tau"]

    def log_variance(self, positions: Array) -> Array:
        return positions[:, :-1]

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        return np.column_stack([gradient, np.zeros(len(gradient))])

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        """Return -log cosh(log tau) - sum_j log cosh(log(lambda_j / tau)), and its gradient."""
        log_tau = positions[:, -1:]
        logs = np.hstack([positions[:, :-1] / 2 - log_tau, log_tau])
        slopes = -np.tanh(logs)
        gradient = slopes / 2
        gradient[:, -1] = slopes[:, -1] - slopes[:, :-1].sum(axis=1)
        return -np.logaddexp(logs, -logs).sum(axis=1), gradient


class RegularizedHorseshoe:
    """A slab of scale c limits the horseshoe: v_j = c^2 lambda_j^2 / (c^2 + lambda_j^2).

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
