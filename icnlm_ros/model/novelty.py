"""How far a frame lies from the training scenes.

The copula's scale shrinks as the features grow, so a junk frame can look certain. These distances
do not depend on the head. They watch the whole frame's sharpness and layout, and what the
network's early and last convolutions find in its crop.
"""

from dataclasses import dataclass
from functools import cached_property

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

    def __call__(self, image_stats: Array, scene: Array) -> Array:
        """Return |(x - centre) whitening| within each group, for x = (image_stats, scene)."""
        centre, whitening = self._single_precision
        white = (np.concatenate([image_stats, scene], axis=-1) - centre) @ whitening
        return np.sqrt(np.add.reduceat(np.square(white), self.starts, axis=-1), dtype=np.float64)

    @cached_property
    def _single_precision(self) -> tuple[Array, Array]:
        """The arrays in float32, which halves the memory that each frame reads."""
        return self.centre.astype(np.float32), self.whitening.astype(np.float32)


def network_distance(distances: Array) -> Array:
    """Return the geometric mean of the distances in the early and the last convolution."""
    return np.maximum(np.sqrt(distances[..., -2] * distances[..., -1]), 1e-3)
