"""The forecast's labels: what the driver steered on reaching places further along the road."""

import numpy as np

from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.frames.timeline import Timeline

_REVERSING = -0.1  # [m/s] a standing car's speed may be a little below zero


def with_assumed(speeds: Array, drive_numbers: Array, assumed: float | None) -> Array:
    """Fill in the assumed speed for the drives that log none."""
    logs = np.bincount(drive_numbers, np.isfinite(speeds)) > 0
    return np.where(logs[drive_numbers], speeds, assumed or np.nan)


def angles_ahead(timeline: Timeline, angles: Array, speeds: Array, distances: Array) -> Array:
    """Return the angles as (frames, distances), or NaN where the frames or the speed break off."""
    seconds = np.diff(timeline.stamps) / NANOSECONDS
    metres = seconds * (speeds[1:] + speeds[:-1]) / 2
    joined = (seconds > 0) & (seconds <= LONGEST_GAP) & (metres >= _REVERSING * seconds)
    starts = np.flatnonzero(~joined | timeline.firsts[1:]) + 1
    ahead = np.full((len(angles), len(distances)), np.nan)
    for rows in np.split(np.arange(len(angles)), starts):
        if len(rows) > 1:
            # A standing car's frames lie at one place, but must stay in their order.
            places = np.append(0, np.maximum(metres[rows[:-1]], 1e-6).cumsum())
            ahead[rows] = np.interp(places[:, None] + distances, places, angles[rows], right=np.nan)
    return ahead
