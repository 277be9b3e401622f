"""The rule by which a network is taught to steer back to its lane.

It is pure pursuit, whose look-ahead is the distance that the car covers in a few of the loop's
delays. On a road it is gentle near the lane's centre, where drivers tolerate an offset and a firm
network would predict them badly, and firm further out. docs/method.md has its damping.
"""

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array

# The first of each pair is for a road vehicle, and the second for a model car.
_OWN_DELAYS = (0.1, 0.05)  # [s] of the head's filter
_DELAYS_AHEAD = (5.5, 2.7)
_SHORTEST_LOOK_AHEADS = (5.0, 3.0)  # [wheelbases]
_USUAL_SPEEDS = (20.0, 1.5)  # [m/s]
_FIRMNESS = 1.8  # the answer to a large offset, relative to pure pursuit's
_MODEL_CAR_FIRMNESS = 2 / 3  # for any offset; it damps the loop at so short a look-ahead
_TOLERANCE, _TOLERATED_SHARE = 0.4, 0.85  # [camera heights], and the share of a smaller offset
_STEEPEST_RETURN = 0.2  # [rad] between the car and its lane
_SLOWING_TURN = 0.25  # [rad] a road that turns so much within the look-ahead shortens it by 29%


def choose_look_ahead(geometry: Geometry, speed: float | None, steering_delay: float) -> float:
    """Return the look-ahead on a straight road, in metres. ``speed`` is None if it is unknown."""
    kind = is_model_car(geometry.wheelbase)
    delay = steering_delay + _OWN_DELAYS[kind]
    distance = _DELAYS_AHEAD[kind] * delay * (speed or _USUAL_SPEEDS[kind])
    return max(distance, _SHORTEST_LOOK_AHEADS[kind] * geometry.wheelbase)


def curvature_back(
    bend: ArrayLike, offset: ArrayLike, heading: ArrayLike, look_ahead: ArrayLike, model_car: bool
) -> Array:
    """Return the curvature -2 (aim + heading) / L, which is added to the bend's.

    On a road, aim = 1.8 (offset - 0.85 d tanh(offset / d)) / L with the tolerance d, and the
    look-ahead L shrinks in a bend as the speed does. For a model car, aim = 2/3 offset / L. All
    lengths are in camera heights.
    """
    offset, distance = np.asarray(offset), np.asarray(look_ahead)
    if model_car:
        return -2 * (_MODEL_CAR_FIRMNESS * offset / distance + heading) / distance
    distance = distance / np.sqrt(1 + np.abs(bend) * distance / _SLOWING_TURN)
    counted = offset - _TOLERATED_SHARE * _TOLERANCE * np.tanh(offset / _TOLERANCE)
    aim = np.clip(_FIRMNESS * counted / distance, -_STEEPEST_RETURN, _STEEPEST_RETURN)
    return -2 * (aim + heading) / distance


def angles_back(
    tire_angles: ArrayLike,
    offset: ArrayLike,
    heading: ArrayLike,
    look_ahead: ArrayLike,
    geometry: Geometry,
) -> Array:
    """Return the tire angles that are taught beside a path that needs these. Lengths are metres."""
    wheelbase, height = geometry.wheelbase, geometry.camera_height
    bend = np.tan(tire_angles) * height / wheelbase
    offset, look_ahead = np.divide(offset, height), np.divide(look_ahead, height)
    back = curvature_back(bend, offset, heading, look_ahead, is_model_car(wheelbase))
    return np.arctan((bend + back) * wheelbase / height)
