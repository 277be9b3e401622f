"""Correcting the head on frames that the network did not train on."""

import numpy as np
from scipy.optimize import minimize

from icnlm_ros.head import Recalibration
from icnlm_ros.units import Array

_PRIOR_STRENGTH = 0.01  # pulls the weights of the scale to zero, and the gain to one


def fit_recalibration(
    location: Array, scale: Array, log_error: Array, distance: Array, z: Array
) -> Recalibration:
    """The correction with the highest likelihood on held-out z."""

    def loss(parameters: Array) -> float:
        gain, _, *weights = parameters
        mean, deviation = Recalibration(*parameters).apply(location, scale, log_error, distance)
        fit = np.mean(np.log(deviation) + 0.5 * np.square((z - mean) / deviation))
        return float(fit + _PRIOR_STRENGTH * ((gain - 1) ** 2 + np.square(weights).sum()))

    start = [1.0, np.log(np.std(z - location) + 1e-3), 0.0, 0.0, 0.0]
    bounds = [(0.0, 3.0), (None, None), *[(0.0, 1.5)] * 3]
    return Recalibration(*minimize(loss, start, bounds=bounds).x.tolist())
