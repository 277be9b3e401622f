"""The implicit-copula head: from the network's features to N(m, s^2) on the z scale."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin

_BEND = 1.0  # on the z scale


@dataclass(frozen=True, eq=False)
class CopulaHead:
    """Posterior draws, each (draws, p). VI's plug-in estimate is a single draw."""

    beta: Array
    prior_variance: Array
    directions: Array | None = None  # psi = the network's features @ these; else the features
    # Errors near straight are large in z, and the fit shrinks every answer for them. In a bend that
    # costs many degrees, so these weights on ``pieces`` of m restore the network's own scale.
    restoring: Array | None = None

    def __post_init__(self) -> None:
        if self.beta.ndim != 2 or self.beta.shape != self.prior_variance.shape:
            raise ValueError("beta and prior_variance must both be (draws, p)")
        if self.directions is not None and self.directions.shape[1:] != self.beta.shape[1:]:
            raise ValueError("directions must be (features, p)")
        if self.restoring is not None and self.restoring.shape != (3,):
            raise ValueError("restoring must have three values")

    @property
    def feature_count(self) -> int:
        """That it takes from the network, for one image."""
        return self.beta.shape[1] if self.directions is None else len(self.directions)

    def location_and_scale(self, features: Array) -> tuple[Array, Array]:
        """m = mean(s_j psi . beta_j) and s = mean(s_j), with s_j = (1 + psi^2 . v_j)^(-1/2)."""
        features = np.asarray(features, np.float64)
        if self.directions is not None:
            features = features @ self.directions
        scales = 1.0 / np.sqrt(1.0 + np.square(features) @ self.prior_variance.T)
        draws = len(self.beta)
        return (scales * (features @ self.beta.T)).sum(axis=-1) / draws, scales.sum(axis=-1) / draws

    def both_ways(self, margin: Margin, features: Array) -> tuple[Array, Array, Array]:
        """m, s, and how far the frame and its mirror image disagree. One row is one frame.

        Twice as many features as the head takes are those of both. Their answers are averaged.
        """
        locations, scales = self.location_and_scale(
            features.reshape(len(features), -1, self.feature_count)
        )
        if self.restoring is not None:
            locations = (self.restoring @ pieces(locations.ravel())).reshape(locations.shape)
        if locations.shape[1] == 1:
            return locations[:, 0], scales[:, 0], np.zeros(len(features))
        direct, mirrored = locations[:, 0], margin.mirrored(locations[:, 1])
        return (direct + mirrored) / 2, scales.sum(axis=1) / 2, np.abs(direct - mirrored)


def pieces(location: Array) -> Array:
    """Three rows: a constant, m, and the part of m that lies in a bend."""
    beyond = location - np.minimum(np.maximum(location, -_BEND), _BEND)
    return np.array([np.ones(len(location)), location, beyond])
