"""The paper's implicit-copula head: from the network's features to N(m, s^2) on the z scale."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array


@dataclass(frozen=True, eq=False)
class CopulaHead:
    """Posterior draws, each (draws, p). VI's plug-in estimate is a single draw."""

    beta: Array
    prior_variance: Array

    def __post_init__(self) -> None:
        if self.beta.ndim != 2 or self.beta.shape != self.prior_variance.shape:
            raise ValueError("beta and prior_variance must both be (draws, p)")

    def location_and_scale(self, features: Array) -> tuple[Array, Array]:
        """m = mean(s_j psi . beta_j) and s = mean(s_j), with s_j = (1 + psi^2 . v_j)^(-1/2)."""
        features = np.asarray(features, np.float64)
        scales = 1.0 / np.sqrt(1.0 + np.square(features) @ self.prior_variance.T)
        draws = len(self.beta)
        return (scales * (features @ self.beta.T)).sum(axis=-1) / draws, scales.sum(axis=-1) / draws
