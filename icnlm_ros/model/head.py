"""What every head takes and gives, and the paper's implicit-copula head.

A head turns the network's features into the normal distribution N(m, s^2) of z = Phi^-1(F(angle)).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin


class Frames(NamedTuple):
    """The input of a head: the values of one frame, or arrays with a row for each frame."""

    features: Array
    log_error: Any  # the log of the error that the network expects of itself
    distance: Any  # from the training scenes
    glance: Array  # before format 5, the READ part of the image statistics
    ahead: Array | None = None  # the network's z along the path, (frames, distances, sides)

    def take(self, rows: Array | int) -> "Frames":
        return Frames._make(None if each is None else each[rows] for each in self)


class Covariates(NamedTuple):
    """The Kalman filter's state at each frame, and that state's correlation with the present."""

    rows: Array
    correlation: Any
    ahead: Array | None = None  # as in Frames

    def take(self, frames: Array | slice) -> "Covariates":
        return Covariates._make(None if each is None else each[frames] for each in self)


class Estimate(NamedTuple):
    """The output of a head for one frame: m and s, and the covariates that a forecast needs."""

    location: float
    scale: float
    covariates: Covariates | None = None


# A tracker runs a head on one camera's next frame and its stamp, and remembers the earlier ones.
# A frame with no stamp is a single image, which neither uses nor changes that memory.
Tracker = Callable[[Frames, int | None], Estimate]


def project(features: Array, directions: Array) -> Array:
    """Return (..., sides, k) for directions (p, k). A second side is the mirror image's."""
    sides = features.reshape(*features.shape[:-1], -1, len(directions))
    return sides @ directions.astype(features.dtype, copy=False)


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
        def estimate(frame: Frames, _: int | None) -> Estimate:
            location, scale = self.location_and_scale(frame.features)
            return Estimate(float(location), float(scale))

        return estimate
