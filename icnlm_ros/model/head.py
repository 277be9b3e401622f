"""What every head takes and gives, and the paper's implicit-copula head.

A head turns the network's features into the normal distribution N(m, s^2) of z = Phi^-1(F(angle)).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin


class Frames(NamedTuple):
    """The input of a head. Each array has one row for each frame."""

    features: Array
    log_error: Array  # the log of the error that the network expects of itself
    distance: Array  # from the training scenes
    image_stats: Array  # the READ part is enough
    ahead: Array | None = None  # the network's z along the path, (frames, distances, sides)

    def take(self, rows: Array) -> "Frames":
        return Frames._make(None if each is None else each[rows] for each in self)


class Covariates(NamedTuple):
    """The Kalman filter's state at each frame, and that state's correlation with the present."""

    rows: Array
    correlation: Array
    ahead: Array | None = None  # as in Frames

    def take(self, frames: Array | slice) -> "Covariates":
        return Covariates._make(None if each is None else each[frames] for each in self)


class Estimate(NamedTuple):
    """The output of a head: m and s for each frame, and the covariates that a forecast needs."""

    location: Array
    scale: Array
    covariates: Covariates | None = None


# A tracker runs a head on one camera's frames and their stamps, and remembers the earlier ones.
# Frames without stamps are single images, which neither use nor change that memory.
Tracker = Callable[[Frames, Array | None], Estimate]


class Head(Protocol):
    """The head of a model of any format."""

    def tracker(self, margin: Margin) -> Tracker:
        """Return a tracker that has seen no frame yet."""


@dataclass(frozen=True, eq=False)
class CopulaHead:
    """The paper's head, as posterior draws (draws, p). VI's plug-in estimate is a single draw."""

    beta: Array
    prior_variance: Array

    def __post_init__(self) -> None:
        if self.beta.ndim != 2 or self.beta.shape != self.prior_variance.shape:
            raise ValueError("beta and prior_variance must both be (draws, p)")

    def location_and_scale(self, features: Array) -> tuple[Array, Array]:
        """Return m = mean(s_j psi . beta_j) and s = mean(s_j); s_j = (1 + psi^2 . v_j)^(-1/2)."""
        features = np.asarray(features, np.float64)
        scales = 1.0 / np.sqrt(1.0 + np.square(features) @ self.prior_variance.T)
        draws = len(self.beta)
        return (scales * (features @ self.beta.T)).sum(axis=-1) / draws, scales.sum(axis=-1) / draws

    def tracker(self, margin: Margin) -> Tracker:
        return lambda frames, _: Estimate(*self.location_and_scale(frames.features))
