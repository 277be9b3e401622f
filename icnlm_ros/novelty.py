"""How far a frame lies from the training scenes.

The copula's scale shrinks as the features grow, so a junk frame can look certain. This score does
not depend on the head. It watches the frame's sharpness, its layout, and what the network's early
and last convolutions find in it. The first two see the whole frame, beyond the network's crop.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from icnlm_ros.units import Array

VIEW_SIZE = (128, 96)
_CELLS = 4  # a side
VIEW_GROUPS = (1, 3 * _CELLS**2)  # the lengths of describe_view's two parts

_LOG_LEVELS = np.log(np.arange(256, dtype=np.float32) + 8)  # so that exposure is only an offset
# Matrices that average the columns and the rows into cells.
_CELL_COLUMNS, _CELL_ROWS = (
    np.repeat(np.eye(_CELLS, dtype=np.float32) * _CELLS / size, size // _CELLS, axis=1)
    for size in VIEW_SIZE
)


def describe_view(thumbnail: Array) -> Array:
    """Sharpness, then each cell's texture, edge direction and brightness, all as logs."""
    level = cv2.LUT(cv2.cvtColor(thumbnail, cv2.COLOR_RGB2GRAY), _LOG_LEVELS)
    smooth = cv2.GaussianBlur(level, (3, 3), 0)
    planes = np.empty((4, *level.shape), np.float32)
    np.subtract(level, smooth, out=planes[0])
    cv2.Sobel(smooth, -1, 1, 0, planes[1], scale=1 / 8)
    cv2.Sobel(smooth, -1, 0, 1, planes[2], scale=1 / 8)
    planes[3] = level
    cells = _CELL_ROWS @ np.abs(planes, out=planes) @ _CELL_COLUMNS.T
    fine, across, down, brightness = cells.reshape(4, -1)
    sharpness = (fine + 1e-4).sum() / (across + down + 1e-3).sum()
    ratios = np.concatenate([[sharpness], fine + 5e-4, (across + 1e-3) / (down + 1e-3)])
    return np.concatenate([np.log(ratios), brightness - brightness.mean()]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class SceneDistance:
    """Mahalanobis distances, each on its own group of statistics. Novelty is the largest.

    One distance over all of them would let the many ordinary statistics drown the few that a
    fault moves. ``whitening`` is block diagonal, and ``starts`` holds each block's first index.
    """

    centre: Array
    whitening: Array
    starts: Array

    def __post_init__(self) -> None:
        if self.whitening.shape != 2 * self.centre.shape:
            raise ValueError("the scene's centre and whitening do not match")

    def __call__(self, view: Array, scene: Array) -> Array:
        """|(x - centre) whitening| within each group, for x = (view, scene)."""
        centre, whitening = self._single_precision
        white = (np.concatenate([view, scene], axis=-1) - centre) @ whitening
        return np.sqrt(np.add.reduceat(np.square(white), self.starts, axis=-1), dtype=np.float64)

    @cached_property
    def _single_precision(self) -> tuple[Array, Array]:
        """Half as much to fetch from memory in each frame."""
        return self.centre.astype(np.float32), self.whitening.astype(np.float32)
