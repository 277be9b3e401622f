"""Whether the camera has rolled, from the directions of the edges that it sees.

Poles and trees stand upright, and what lies on a road looks level. A banked road tilts the first
and a bend the second, but only a rolled camera tilts both alike. A banked bend does too, so
only models of format 3 use this, and nothing in it may change.
"""

import math

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from icnlm_ros.common.units import Array

_ANGLES = np.arange(-40, 41)  # [deg] of roll
_LEVEL = np.abs(_ANGLES) <= 4  # a car leans so far on ordinary roads
_LOG_PRIOR = -np.square(_ANGLES / 40)  # lane lines are diagonal, and must not count as level
_MEMORY = 2.0  # [s] it also says nothing for so long
_PATCH = 7  # [px] a side
_NOISE = 3.0  # of a squared gradient
_FEW_EDGES = 10.0  # patches; a frame with fewer counts less


class RollFinder:
    """Gathers the evidence of one sequence."""

    def __init__(self) -> None:
        self._edges = np.zeros((2, len(_ANGLES)))
        self._time = 0.0
        self.evidence = 0.0  # the log of how much better some roll fits than a level camera

    def add(self, time: float, image: Array, stretch: float) -> None:
        """``stretch`` is the width of a pixel over its height."""
        counts = edge_directions(image, stretch)
        edges = counts[np.add.outer([90, 0], _ANGLES) % 180]
        self._edges *= math.exp((self._time - time) / _MEMORY)
        self._edges += edges / (edges.sum(axis=1, keepdims=True) + _FEW_EDGES)
        self._time = time
        if time >= _MEMORY:
            fit = np.log(self._edges + 1e-3).sum(axis=0) + _LOG_PRIOR
            self.evidence = float(fit.max() - fit[_LEVEL].max())


def edge_directions(image: Array, stretch: float) -> Array:
    """For each degree from 0 (upright) to 179, how many patches have a clean edge that way."""
    across = cv2.Scharr(image, cv2.CV_32F, 1, 0, scale=1 / (32 * stretch))
    down = cv2.Scharr(image, cv2.CV_32F, 0, 1, scale=1 / 32)
    inner = np.s_[_PATCH // 2 : -_PATCH // 2 : 3]
    xx, xy, yy = (
        cv2.blur(product, (_PATCH, _PATCH))[inner, inner]
        for product in (across * across, across * down, down * down)
    )
    strength, doubled = cv2.cartToPolar(xx - yy, 2 * xy, angleInDegrees=True)
    cleanness = np.square(strength / (xx + yy + _NOISE))
    degrees = (doubled / 2 + 0.5).astype(np.intp) % 180
    return gaussian_filter1d(np.bincount(degrees.ravel(), cleanness.ravel(), 180), 1, mode="wrap")
