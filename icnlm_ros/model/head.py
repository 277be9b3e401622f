"""The implicit-copula head: from the network's features to N(m, s^2) on the z scale."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin


@dataclass(frozen=True, eq=False)
class CopulaHead:
    """Posterior draws, each (draws, p). VI's plug-in estimate is a single draw."""

    beta: Array
    prior_variance: Array
    directions: Array | None = None  # psi = the network's features @ these; else the features

    def __post_init__(self) -> None:
        if self.beta.ndim != 2 or self.beta.shape != self.prior_variance.shape:
            raise ValueError("beta and prior_variance must both be (draws, p)")
        if self.directions is not None and self.directions.shape[1:] != self.beta.shape[1:]:
            raise ValueError("directions must be (features, p)")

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
        count = self.feature_count
        if features.shape[1] == count:
            return *self.location_and_scale(features), np.zeros(len(features))
        locations, scales = self.location_and_scale(features.reshape(-1, 2, count))
        direct, mirrored = locations[:, 0], margin.mirrored(locations[:, 1])
        return (direct + mirrored) / 2, scales.sum(axis=1) / 2, np.abs(direct - mirrored)
