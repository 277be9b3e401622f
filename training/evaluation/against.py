"""Compare two models on the same frames, for ``evaluate --against``."""

from typing import Any

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import name_of
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.evaluation import moments
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.fitting.scoring import metrics, paired

TITLES = {  # each metric's title, and the factor by which it is scaled for display
    "crps": ("CRPS", 1),
    "mae": ("mean error", 1),
    "coverage_90": ("in the 90% intervals, %", 100),
    "time_handed_over": ("time handed over, %", 100),
}
_MAX_MOMENTS = 6


def compare_models(own: Evaluation, other: Evaluation) -> dict[str, Any]:
    """Return the verdicts on ``own``, and the stretches in which it does worst against ``other``.

    A frame for which only one model has a distribution counts only for the time handed over.
    """
    numbers = {run.name: number for number, run in enumerate(own.runs)}
    renumbered = np.array([numbers.get(run.name, -1) for run in other.runs])
    keys = (
        runs.astype(np.int64) << 32 | each.frames["index"]
        for runs, each in ((own.frames["run"], own), (renumbered[other.frames["run"]], other))
    )
    _, rows, other_rows = np.intersect1d(*keys, assume_unique=True, return_indices=True)  # type: ignore[call-overload]
    scored = own.good[rows] & other.good[other_rows]
    if not (own.has_steering and scored.any()):
        raise IcnlmError(
            "the two models have no labelled frame in common to score; --against needs drives "
            "with steering, from a camera that both models take"
        )
    figures, others = _frame_metrics(own, rows), _frame_metrics(other, other_rows)
    # If the drive logs tire angles, each model may convert them by another steering ratio.
    to_wheel, other_to_wheel = (
        np.array([run.to_wheel for run in each.runs])[each.frames["run"]] for each in (own, other)
    )
    for name in ("crps", "mae"):
        others[name] *= to_wheel[rows] / other_to_wheel[other_rows]
    for name in ("crps", "mae", "coverage_90"):
        for each in (figures, others):
            each[name] = np.where(scored, each[name], each[name][scored].mean())
    timeline = Timeline(own.frames["run"][rows], own.frames["stamp"][rows])
    behind = np.zeros(len(own.frames))
    behind[rows] = scored * (figures["crps"] - others["crps"])
    worst = sorted(moments.tiles(own), key=lambda tile: -behind[tile].sum())[:_MAX_MOMENTS]
    return {
        "model_id": other.model.model_id,
        "model": name_of(other.model),
        "prior": other.model.diagnostics["posterior"]["prior"],
        **paired.compare_frames(figures, others, timeline),
        "worse_moments": [
            moments.describe(own, tile)
            | {"crps_difference": float(behind[tile].mean())}
            | {"seconds": float(own.seconds[tile[behind[tile].argmax()]])}
            for tile in worst
            if behind[tile].sum() > 0
        ],
    }


def _frame_metrics(evaluation: Evaluation, rows: Array) -> dict[str, Array]:
    column = evaluation.column
    return {
        "crps": column("crps")[rows],
        "mae": np.abs(column("angle") - column("mean"))[rows],
        "coverage_90": metrics.covered(column("pit"), 0.9)[rows].astype(float),
        "time_handed_over": evaluation.frames["handover"][rows].astype(float),
    }


def in_words(comparison: dict[str, Any], model: str, other: str) -> list[str]:
    """Format the comparison for the terminal. ``model`` and ``other`` are the models' names."""
    lines = [f"{'':26}{'this':>8}{'other':>8}   difference, with its 95% interval"]
    for name, figure in comparison["figures"].items():
        title, factor = TITLES[name]
        own, theirs, gap = (factor * figure[key] for key in ("model", "other", "difference"))
        ends = " to ".join(f"{factor * each:+.2f}" for each in figure.get("interval", ()))
        words = f"{gap:+.2f}{f' ({ends})' * bool(ends)}"
        lines.append(
            f"{title:26}{own:8.2f}{theirs:8.2f}   {words:26}{figure.get('verdict', '')}".rstrip()
        )
    return [*lines, f"verdict: {conclusion(comparison, model, other)}"]


def conclusion(comparison: dict[str, Any], model: str, other: str) -> str:
    if comparison["verdict"] != paired.UNDECIDED:
        return f"{model} is clearly {comparison['verdict']} than {other}"
    if comparison["blocks"] < paired.FEWEST_BLOCKS:
        return "these drives are too short to tell the two models apart; give half a minute or more"
    return f"these drives show no clear difference between {model} and {other}"
