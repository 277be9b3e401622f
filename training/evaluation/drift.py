"""Compute how far a car that steers by the mean would drift from the driver's path."""

import numpy as np

from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import NANOSECONDS, Array

DRIFT_SECONDS = 1.5
LARGE_DRIFT = 0.5  # [m]


def drifts(stamps: Array, accelerations: Array) -> Array:
    """Return the drift in metres to the left, DRIFT_SECONDS after each frame of one drive.

    The drift is the double integral of ``accelerations``, which are lateral, relative to the driver
    and constant until the next frame. It is NaN if its time holds a NaN, a gap or the drive's end.
    """
    if len(stamps) < 2:
        return np.full(len(stamps), np.nan)
    steps = np.diff(stamps) / NANOSECONDS
    broken = ~np.isfinite(accelerations[:-1]) | (steps <= 0) | (steps > LONGEST_GAP)
    steps, held = np.where(broken, LONGEST_GAP, steps), np.where(broken, 0.0, accelerations[:-1])

    def summed(values: Array) -> Array:
        return np.append(0.0, np.cumsum(values))

    time, speed = summed(steps), summed(held * steps)
    place = summed((speed[:-1] + speed[1:]) / 2 * steps)
    end = time + DRIFT_SECONDS
    last = np.minimum(np.searchsorted(time, end), len(steps)) - 1  # the step that holds the end
    rest = end - time[last]
    reached = place[last] + rest * (speed[last] + rest * held[last] / 2)
    whole = (end <= time[-1]) & (summed(broken)[last + 1] == summed(broken))
    return np.where(whole, reached - place - DRIFT_SECONDS * speed, np.nan)
