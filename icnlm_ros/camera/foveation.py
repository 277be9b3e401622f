"""A view whose resolution is high in the middle and low at the sides.

Columns are fractions of the width. A foveation of k makes a pixel at the edge cosh(k) times as wide
as one in the middle, and 0 is a pinhole camera.
"""

import math

import numpy as np

from icnlm_ros.common.units import Array


def to_pinhole(columns: Array, foveation: float) -> Array:
    """Map foveated columns to those of a pinhole camera with the same field of view."""
    if not foveation:
        return columns
    return 0.5 + np.sinh(foveation * (2 * columns - 1)) / (2 * math.sinh(foveation))


def from_pinhole(columns: Array, foveation: float) -> Array:
    if not foveation:
        return columns
    return 0.5 + np.arcsinh(math.sinh(foveation) * (2 * columns - 1)) / (2 * foveation)


def magnification(foveation: float) -> float:
    """Return the magnification at the image centre, relative to a pinhole camera."""
    return math.sinh(foveation) / foveation if foveation else 1.0
