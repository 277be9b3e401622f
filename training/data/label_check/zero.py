"""Estimating the steering sensor's zero offset from moments of straight driving.

The car drives straight whenever the measured yaw rate changes sign. That needs no focal length, and
one long curve has no such moment.
"""

import numpy as np
from scipy.ndimage import median_filter

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.label_check.agreement import bootstrap_bounds
from icnlm_ros.training.data.label_check.turning import Turning

LARGEST_OFFSET = 2.5  # [wheel degrees] a road's camber can require this much
_SMOOTHING = 0.75  # [s]
_RESTING_SHARE = 0.1  # of the labels
_BLOCK, _FEWEST_BLOCKS = 2 * NANOSECONDS, 4


def straight_moments(seen: Turning) -> Array:
    """Return the stamps at which the yaw rate changes sign, at most one per block."""
    steps = np.diff(seen.stamps) / NANOSECONDS
    if not len(steps):
        return seen.stamps[:0]
    rates = median_filter(seen.rates, 1 + 2 * round(_SMOOTHING / 2 / max(np.median(steps), 0.01)))
    stamps = seen.stamps[1:][(rates[:-1] * rates[1:] < 0) & (steps < _SMOOTHING)]
    return stamps[np.unique(stamps // _BLOCK, return_index=True)[1]]


def offset(readings: Array) -> float | None:
    """Return the median reading in wheel degrees if it is large and significant, or else None."""
    readings = readings[np.isfinite(readings)]
    if len(readings) < _FEWEST_BLOCKS or abs(median := float(np.median(readings))) < LARGEST_OFFSET:
        return None
    bounds = bootstrap_bounds(len(readings), lambda drawn: np.median(readings[drawn]))
    return median if (np.sign(median) * bounds).min() > LARGEST_OFFSET / 2 else None


def rests_off_zero(angles: Array) -> bool:
    """Return whether the labels centre far from zero, from an offset or from one long curve."""
    if len(angles := angles[np.isfinite(angles)]) < 100:
        return False
    median = abs(float(np.median(angles)))
    return median > max(LARGEST_OFFSET, 3 * np.median(np.abs(angles - np.median(angles))))


def snaps_to_zero(angles: Array) -> bool:
    """Return whether the labels rest at exactly zero, as a joystick's do and a sensor's do not.

    Such labels lead the car's response so far that they are at full lock when it drives straight.
    """
    exact, near = np.count_nonzero(angles == 0), np.count_nonzero(np.abs(angles) < LARGEST_OFFSET)
    return bool(exact >= max(_RESTING_SHARE * np.isfinite(angles).sum(), near / 2))
