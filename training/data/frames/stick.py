"""Labels from a joystick or from keys, which flick between zero and the stops.

The car follows an average of them. No camera can tell when the next flick comes, so that average
is what a model predicts.
"""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.drives.signals.signal import LONGEST_GAP

USUAL_AVERAGE = 0.3  # [s] the Gaussian's standard deviation; a flick lasts about so long
_POSITIONS, _HELD_SHARE = 3, 0.3  # so many exact values make up so much of a stick's labels
_LOST_SHARE = 0.1  # of the variance; steering that the average hardly changes needs none
_LEAST_CHANGE = 0.2  # [tire degrees] a coarse sensor's steps on a straight road are smaller
_FEWEST_FLICKS = 10
_log = logging.getLogger(__name__)


def averaged(angles: Array, stamps: Array, seconds: float) -> Array:
    """Smooth one drive's labels with a Gaussian that reaches across no gap. NaN stays NaN."""
    if not seconds:
        return angles
    result = angles.copy()
    for rows, period in _runs(angles, stamps):
        width = min(seconds / period, len(rows))
        weights, sums = gaussian_filter1d(
            [np.ones(len(rows)), angles[rows]], width, mode="constant"
        )
        result[rows] = sums / weights
    return result


def _runs(angles: Array, stamps: Array) -> Iterator[tuple[Array, float]]:
    """Yield the rows of each unbroken run of several labels, and their period in seconds."""
    known = np.flatnonzero(np.isfinite(angles))
    steps = np.diff(stamps[known])
    for rows in np.split(known, np.flatnonzero((steps < 0) | (steps > LONGEST_GAP)) + 1):
        if len(rows) > 1 and (span := int(stamps[rows[-1]] - stamps[rows[0]])):
            yield rows, span / (len(rows) - 1) / NANOSECONDS


def is_stick(drives: Iterable[tuple[Array, Array]]) -> bool:
    """Tell whether these drives, as pairs of tire degrees and stamps, were steered with a stick."""
    pairs = [(angles, averaged(angles, stamps, USUAL_AVERAGE)) for angles, stamps in drives]
    raw, smooth = np.concatenate(pairs, axis=1)
    raw, smooth = raw[np.isfinite(raw)], smooth[np.isfinite(raw)]
    if len(raw) < 2 * _FEWEST_FLICKS:
        return False
    counts = np.sort(np.unique(raw, return_counts=True)[1])
    return bool(
        counts[-_POSITIONS:].sum() >= _HELD_SHARE * len(raw)
        and smooth.var() <= (1 - _LOST_SHARE) * raw.var()
        and (raw - smooth).std() >= _LEAST_CHANGE
        and np.count_nonzero(np.abs(np.diff(raw)) > raw.std() / 2) >= _FEWEST_FLICKS
    )


def choose_average(given: float | None, drives: Iterable[tuple[Array, Array]]) -> float:
    """Return the seconds to average the labels over: those given, or the default for a stick."""
    seconds = USUAL_AVERAGE * is_stick(drives) if given is None else given
    if seconds:
        reason = "the labels flick like a joystick's or a key's, so " if given is None else ""
        _log.info(
            "%sthe steering is averaged over %g s; --steering-average 0 takes it as it is",
            reason,
            seconds,
        )
    return seconds
