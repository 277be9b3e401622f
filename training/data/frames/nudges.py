"""Measure how a network steers back, by showing it frames from a little beside the path."""

import math

import numpy as np

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.model.steering_back import Answer, SteeringBack

_NUDGES = {False: (0.7, 2.0), True: (0.05, 3.0)}  # [m], [deg] on a road, and for a model car


def nudges(geometry: Geometry) -> Array:
    """Return four poses (offset, heading): to the left and the right, and turned to each side."""
    offset, degrees = _NUDGES[is_model_car(geometry.wheelbase)]
    return np.kron(np.diag([offset, math.radians(degrees)]), [[1], [-1]])


def summarize_answers(geometry: Geometry, steered: Array, taught: Array) -> SteeringBack | None:
    """Compare two arrays of angles, with a row for each frame and a column for each nudge.

    An answer is half of the difference between the two sides, which cancels the bend. A frame with
    a NaN is left out, and None means that none is left.
    """
    whole = np.isfinite(steered + taught).all(axis=1)
    if not whole.any():
        return None
    own, wanted = ((each[whole, 1::2] - each[whole, ::2]) / 2 for each in (steered, taught))
    moved = _NUDGES[is_model_car(geometry.wheelbase)]
    figures = np.array([moved, *np.median([own, wanted], axis=1), np.mean(own > 0, axis=0)])
    return SteeringBack(*map(Answer._make, figures.T.tolist()))
