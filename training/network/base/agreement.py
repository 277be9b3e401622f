"""How a base network's steering relates to that of recorded drives."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from icnlm_ros.common.units import Array

_INDEPENDENT_SECONDS = 10.0  # a network's errors last about so long
_GAIN_SPREAD = 0.25  # of its log, before any driving
# A base that leaves more than this share of the angles' spread has learned another world.
_FOREIGN = 0.8


class Agreement(NamedTuple):
    """recorded angle = straight + gain x the base's.

    ``straight`` takes up a sensor that is off zero, and a camera that is off centre or askew.
    ``gain`` takes up understeer, and a height or a ratio that is not quite right.
    """

    straight: float = 0.0
    gain: float = 1.0
    foreign: bool = False


def find_agreement(steered: Array, angles: Array, seconds: float, usual_angle: float) -> Agreement:
    """A short drive moves the line only a little, and one of another world not at all.

    ``usual_angle`` is how far off zero ``straight`` may well be.
    """
    design = np.column_stack([np.ones(len(angles)), steered])
    left = angles - design @ np.linalg.lstsq(design, angles, rcond=None)[0]
    # On a straight road there is nothing to explain, and small errors tell that the base is right.
    if left.std() > max(_FOREIGN * angles.std(), usual_angle / 2):
        return Agreement(foreign=True)
    noise = np.abs(left).mean() + 1e-3 * usual_angle
    weight = seconds / _INDEPENDENT_SECONDS / len(angles)

    def residuals(line: Array) -> Array:
        errors = (line[0] + np.exp(line[1]) * steered - angles) / noise
        softened = np.sign(errors) * np.sqrt(2 * weight * (np.hypot(1, errors) - 1))
        return np.append(softened, line / [usual_angle, _GAIN_SPREAD])

    straight, log_gain = least_squares(residuals, [0.0, 0.0], x_scale=[usual_angle, 1.0]).x
    return Agreement(float(straight), float(np.exp(log_gain)))
