"""Fit the line that maps a base network's angles to the recorded ones."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from icnlm_ros.common.units import Array

_INDEPENDENT_SECONDS = 10.0  # about the correlation time of a network's errors
_GAIN_SPREAD = 0.25  # the prior standard deviation of the log gain
# A base is foreign to the drives if std(residuals) exceeds this share of std(angles).
_FOREIGN = 0.8


class Agreement(NamedTuple):
    """The recorded angle is straight + gain x the base network's angle.

    ``straight`` absorbs a sensor's zero error, and a camera that is off centre or askew.
    ``gain`` absorbs understeer, and errors in the camera's height or the steering ratio.
    """

    straight: float = 0.0
    gain: float = 1.0


def find_agreement(steered: Array, angles: Array, seconds: float, usual_angle: float) -> Agreement:
    """Fit a robust line, shrunk towards the identity. A foreign base keeps the identity.

    ``usual_angle`` is the prior standard deviation of ``straight``.
    """
    design = np.column_stack([np.ones(len(angles)), steered])
    unexplained = angles - design @ np.linalg.lstsq(design, angles, rcond=None)[0]
    # On a straight road there is nothing to explain, so small residuals always pass.
    if unexplained.std() > max(_FOREIGN * angles.std(), usual_angle / 2):
        return Agreement()
    noise = np.abs(unexplained).mean() + 1e-3 * usual_angle
    weight = seconds / _INDEPENDENT_SECONDS / len(angles)

    def residuals(line: Array) -> Array:
        errors = (line[0] + np.exp(line[1]) * steered - angles) / noise
        softened = np.sign(errors) * np.sqrt(2 * weight * (np.hypot(1, errors) - 1))
        return np.append(softened, line / [usual_angle, _GAIN_SPREAD])

    straight, log_gain = least_squares(residuals, [0.0, 0.0], x_scale=[usual_angle, 1.0]).x
    return Agreement(float(straight), float(np.exp(log_gain)))
