"""How far a frame lies from the training scenes.

The copula's scale shrinks as the features grow, so a junk frame can look certain. These distances
do not depend on the head. They watch what the network's early and last convolutions find.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from icnlm_ros.common.units import Array


@dataclass(frozen=True, eq=False)
class SceneDistance:
    """Mahalanobis distances, each on its own group of statistics.

    One distance over all of them would let the many ordinary statistics drown the few that a
    fault moves. ``whitening`` is block diagonal, and ``starts`` holds each block's first index.
    """

    centre: Array
    whitening: Array
    starts: Array

    def __post_init__(self) -> None:
        if self.whitening.shape != 2 * self.centre.shape:
            raise ValueError("the scene's centre and whitening do not match")

    def __call__(self, scene: Array, glance: Array | None = None) -> Array:
        """Return |(scene - centre) whitening| within each group.

        Before format 5, the first groups are of the whole frame, whose statistics are the glance.
        """
        centre, whitening = self._single_precision
        if glance is not None and (count := len(centre) - scene.shape[-1]):
            scene = np.concatenate([glance[..., :count], scene], axis=-1)
        white = (scene - centre) @ whitening
        return np.sqrt(np.add.reduceat(white * white, self.starts, axis=-1), dtype=np.float64)

    @cached_property
    def _single_precision(self) -> tuple[Array, Array]:
        """The arrays in float32, which halves the memory that each frame reads."""
        return self.centre.astype(np.float32), self.whitening.astype(np.float32)


def network_distance(early: Any, last: Any) -> Any:
    """Return the geometric mean of the distances in the early and the last convolution."""
    return np.maximum((early * last) ** 0.5, 1e-3)
