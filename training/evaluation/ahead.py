"""Score the forecast against the driver's later steering, and the path that resulted."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from icnlm_ros.common import paths
from icnlm_ros.common.units import Array
from icnlm_ros.model.forecast_head import LEVEL
from icnlm_ros.training.data.frames.ahead import angles_ahead
from icnlm_ros.training.evaluation.evaluate import Evaluation

_MAX_FRAMES = 100_000


def score_forecast(evaluation: Evaluation) -> dict[str, Any] | None:
    """Return a row of metrics for each distance, or None without a forecast or a speed.

    All rows use the same frames, namely those whose drive continues to the last distance.
    """
    if (head := evaluation.model.forecast) is None:
        return None
    distances = paths.subdivided([0, *head.distances])
    angles, speeds = evaluation.frames["angle"], evaluation.speeds
    driven = angles_ahead(evaluation.timeline, angles, speeds, distances)
    rows = np.flatnonzero(np.isfinite(driven[:, -1] + evaluation.forecasts[:, 0, 0]))
    if not len(rows):
        return None
    rows = rows[:: -(-len(rows) // _MAX_FRAMES)]
    driven, (mean, std, lower, upper) = driven[rows], evaluation.forecasts[rows].swapaxes(0, 1)
    now, std_now = (evaluation.column(name)[rows, None] for name in ("mean", "std"))
    places = slice(paths.STEPS, None, paths.STEPS)

    def metres(degrees: Array) -> Array:
        curvatures = evaluation.curvature_gains[rows, None] * degrees
        return np.abs(paths.sideways(distances, curvatures)[:, places])

    missed = metres(driven - paths.subdivided(np.c_[now, mean]))
    spread = head.sideways_factor * metres(paths.subdivided(np.c_[std_now, std]))
    there = driven[:, places]
    columns = {
        "mae": np.abs(there - mean),
        "held_mae": np.abs(there - now),
        "coverage_90": (lower <= there) & (there <= upper),
        "sideways_mae": missed,
        "sideways_held_mae": metres(driven - now),
        "sideways_coverage_90": missed <= ndtri((1 + LEVEL) / 2) * spread,
    }
    return {
        "calibrated": head.calibrated,
        "frames": len(rows),
        "distances": [
            {"metres": distance} | {key: float(each[:, n].mean()) for key, each in columns.items()}
            for n, distance in enumerate(head.distances)
        ],
    }
