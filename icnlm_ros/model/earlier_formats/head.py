"""The paper's head on a frame and its mirror image, which formats 1 to 3 then correct."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin

_BEND = 1.0  # on the z scale


@dataclass(frozen=True, eq=False)
class MirroredHead:
    """The paper's head. Only format 3 has ``directions`` and ``restoring``."""

    copula: CopulaHead
    directions: Array | None  # psi = the network's features @ these; the first gives its answer
    restoring: Array | None  # weights on a constant, m, and the part of m that lies in a bend

    def __post_init__(self) -> None:
        if self.directions is not None and self.directions.shape[1:] != self.copula.beta.shape[1:]:
            raise ValueError("directions must be (features, p)")
        if self.restoring is not None and self.restoring.shape != (3,):
            raise ValueError("restoring must have three values")

    @property
    def feature_count(self) -> int:
        """The number of the network's features for one image."""
        return self.copula.beta.shape[1] if self.directions is None else len(self.directions)

    def both_ways(self, margin: Margin, features: Array) -> tuple[float, float, float]:
        """Return m, s and the disagreement with the mirror image, for one frame's features.

        Twice ``feature_count`` of them are the mirror image's too, and the results are averaged.
        """
        psi = features.reshape(-1, self.feature_count).astype(np.float64)
        locations, scales = self.copula.location_and_scale(
            psi if self.directions is None else psi @ self.directions
        )
        if self.restoring is not None:
            constant, slope, further = self.restoring.tolist()
            beyond = locations - np.minimum(np.maximum(locations, -_BEND), _BEND)
            locations = constant + slope * locations + further * beyond
        if len(locations) == 1:
            return locations[0], scales[0], 0.0
        direct, mirrored = locations[0], float(margin.mirrored(locations[1]))
        return (direct + mirrored) / 2, scales.sum() / 2, abs(direct - mirrored)
