"""A view that is fine in the middle and coarse at the sides.

Columns are shares of the width. A foveation of k makes a pixel at the edge cosh(k) times as wide
as one in the middle, and 0 is a pinhole camera.
"""

import math

import numpy as np

from icnlm_ros.common.units import Array


def to_pinhole(columns: Array, foveation: float) -> Array:
    """Where these columns lie for a pinhole camera that sees as much."""
    if not foveation:
        return columns
    return 0.5 + np.sinh(foveation * (2 * columns - 1)) / (2 * math.sinh(foveation))


def from_pinhole(columns: Array, foveation: float) -> Array:
    """The inverse of ``to_pinhole``."""
    if not foveation:
        return columns
    return 0.5 + np.arcsinh(math.sinh(foveation) * (2 * columns - 1)) / (2 * foveation)


def magnification(foveation: float) -> float:
    """Of the middle, against that pinhole camera."""
    return math.sinh(foveation) / foveation if foveation else 1.0
