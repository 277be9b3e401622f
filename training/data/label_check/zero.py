"""What the steering reads while the pictures show straight driving.

The car drives straight wherever the scene's turning changes sides. That needs no focal length, and
one long curve has no such moment.
"""

import numpy as np
from scipy.ndimage import median_filter

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.label_check.agreement import sure_range
from icnlm_ros.training.data.label_check.turning import Turning

LARGEST_OFFSET = 2.5  # [wheel degrees] a road's camber asks for up to so much
_SMOOTHING = 0.75  # [s]
_RESTING_SHARE = 0.1  # of the labels
_BLOCK, _FEWEST_BLOCKS = 2 * NANOSECONDS, 4


def straight_moments(seen: Turning) -> Array:
    """The stamps of such changes, at most one in each block."""
    steps = np.diff(seen.stamps) / NANOSECONDS
    if not len(steps):
        return seen.stamps[:0]
    rates = median_filter(seen.rates, 1 + 2 * round(_SMOOTHING / 2 / max(np.median(steps), 0.01)))
    stamps = seen.stamps[1:][(rates[:-1] * rates[1:] < 0) & (steps < _SMOOTHING)]
    return stamps[np.unique(stamps // _BLOCK, return_index=True)[1]]


def offset(readings: Array) -> float | None:
    """The usual one of these wheel degrees, if it is surely well off zero."""
    readings = readings[np.isfinite(readings)]
    if len(readings) < _FEWEST_BLOCKS or abs(usual := float(np.median(readings))) < LARGEST_OFFSET:
        return None
    bounds = sure_range(len(readings), lambda drawn: np.median(readings[drawn]))
    return usual if (np.sign(usual) * bounds).min() > LARGEST_OFFSET / 2 else None


def rests_off_zero(angles: Array) -> bool:
    """By the labels alone, which cannot tell an offset from one long curve."""
    if len(angles := angles[np.isfinite(angles)]) < 100:
        return False
    median = abs(float(np.median(angles)))
    return median > max(LARGEST_OFFSET, 3 * np.median(np.abs(angles - np.median(angles))))


def snaps_to_zero(angles: Array) -> bool:
    """Whether they rest at exactly zero, as a stick or a key does. A sensor lingers near zero.

    Such labels lead the car's turning by so much that it changes sides at a stop.
    """
    exact, near = np.count_nonzero(angles == 0), np.count_nonzero(np.abs(angles) < LARGEST_OFFSET)
    return bool(exact >= max(_RESTING_SHARE * np.isfinite(angles).sum(), near / 2))
