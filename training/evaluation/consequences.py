"""Rank an evaluation's moments by the lateral drift that steering by the mean would cause."""

from typing import Any

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.evaluation.drift import DRIFT_SECONDS, LARGE_DRIFT
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.fitting.scoring import metrics

_WORST = 10
_SPACING = 2 * NANOSECONDS  # frames that are closer than this belong to the same moment


def summarize(evaluation: Evaluation) -> dict[str, Any] | None:
    """Return the drift's entry in metrics.json, or None if it is unknown, as without a speed."""
    known = np.isfinite(evaluation.drift)
    if not known.any():
        return None
    frames, drift = evaluation.frames[known], evaluation.drift[known]
    deviation, large = evaluation.column("std")[known], np.abs(drift) > LARGE_DRIFT
    ranking = metrics.auroc(deviation * evaluation.sideways_gains[known], large)
    auroc = float(ranking(np.ones(len(large))))

    def describe(row: int) -> dict[str, Any]:
        run = evaluation.runs[frames["run"][row]]
        return {
            "drive": run.name,
            "seconds": float(run.seconds(frames["stamp"][row])),
            "metres": float(drift[row]),
            "std_deg": float(deviation[row]),
            "handover": bool(frames["handover"][row]),
        }

    return {
        "seconds": DRIFT_SECONDS,
        "large_metres": LARGE_DRIFT,
        "large_share": float(large.mean()),
        "large_caught": float(frames["handover"][large].mean()) if large.any() else None,
        "auroc": auroc if np.isfinite(auroc) else None,
        "worst": list(map(describe, highest_moments(frames, np.abs(drift), _WORST))),
    }


def highest_moments(frames: Array, merit: Array, count: int) -> list[int]:
    """Return up to ``count`` rows of the highest positive merit, no two from the same moment."""
    merit, chosen = merit.copy(), list[int]()
    while len(chosen) < count and merit.max() > 0:
        chosen.append(best := int(np.argmax(merit)))
        near = np.abs(frames["stamp"] - frames["stamp"][best]) < _SPACING
        merit[near & (frames["run"] == frames["run"][best])] = 0
    return chosen
