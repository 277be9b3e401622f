"""A steering distribution as paths on the road: the arcs that holding each angle would drive."""

from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.handover.policy import State

LEVELS, OPACITIES = (0.9, 0.5), (0.35, 0.5)  # of the bands, in the order of drawing
COLOURS = {
    State.UNKNOWN: (160, 160, 160),
    State.NOMINAL: (30, 190, 85),
    State.REQUESTED: (255, 160, 0),
    State.URGENT: (255, 40, 40),
}
_LENGTH = 12.0  # [wheelbases]
_LARGEST_TURN = 1.0  # [rad] a sharper arc ends there
_STEPS = np.linspace(0, 1, 25) ** 1.5  # closer together near the car, where a picture needs them


class Fan(NamedTuple):
    """Each path is (points, 2), in metres ahead and to the left."""

    mean: Array
    bands: Array  # for each of LEVELS, the paths of its right and its left edge


def of(prediction: Any, wheelbase: float) -> Fan:
    """For a Prediction or a SteeringDistribution that holds a distribution."""
    ends = 0.5 + np.outer(LEVELS, [-0.5, 0.5])
    angles = np.interp(ends, prediction.cdf, prediction.angles)
    return Fan(arcs(np.array(prediction.mean), wheelbase), arcs(angles, wheelbase))


def arcs(tire_angles: Array, wheelbase: float) -> Array:
    """Of a bicycle's rear wheel, which has no slip."""
    curvature = np.tan(np.clip(tire_angles, -1.5, 1.5))[..., None] / wheelbase
    distance = _STEPS / np.maximum(np.abs(curvature) / _LARGEST_TURN, 1 / (_LENGTH * wheelbase))
    half_turn = curvature * distance / 2
    chord = distance * np.sinc(half_turn / np.pi)
    return np.stack([chord * np.cos(half_turn), chord * np.sin(half_turn)], axis=-1)
