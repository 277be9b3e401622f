"""List and summarise an evaluation's handovers, and fetch the pictures around any moment."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.handover.doubts import Cause, cause_text
from icnlm_ros.prediction import UNFAMILIAR_SCENE
from icnlm_ros.training.common.text import counted
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.evaluation.handovers import Handover
from icnlm_ros.training.evaluation.pages import data_url
from icnlm_ros.training.evaluation.runs import Run
from icnlm_ros.training.fitting.scoring import metrics

COLUMNS = ("seconds", "description", "causes", "checks", "urgent", "recorded")
AROUND = (-1.0, 0.0, 1.0)  # [s] from a moment to each of its pictures
_FARTHEST = 0.6  # [s] a picture is omitted if no frame is this close to its time


def list_handovers(evaluation: Evaluation) -> list[dict[str, Any]]:
    """List the handovers in the order of the drives, with times in seconds from a drive's start."""
    return [
        {
            "drive": run.name,
            "id": run.source.fingerprint,
            "start": run.seconds(handover.start),
            "end": run.seconds(handover.end),
            "seconds": (handover.end - handover.start) / NANOSECONDS,
            "description": handover.description,
            "causes": [cause_text(Cause(cause)) for cause in sorted(handover.causes)],
            "checks": sorted(handover.checks, key=lambda name: (name == UNFAMILIAR_SCENE, name)),
            "urgent": handover.urgent,
            "recorded": recorded,
        }
        for run, own, recorded in zip(
            evaluation.runs, evaluation.handovers, evaluation.recorded, strict=True
        )
        for handover in own
    ]


def summarize(evaluation: Evaluation, handovers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return what the handovers cost and catch. Time in which no frame arrived counts too."""
    frames, timeline = evaluation.frames, evaluation.timeline
    large = np.abs(frames["angle"] - evaluation.column("mean")) > metrics.LARGE_ERROR
    silent = sum(map(_unseen_seconds, evaluation.runs, evaluation.handovers))
    seconds = 3600 * timeline.hours + silent
    shares = {
        cause_text(cause): float(timeline.durations @ (frames["causes"] >> int(cause) & 1))
        + silent * (cause == Cause.STALE_INPUT)
        for cause in Cause
    }
    counts = {name: sum(name in each["causes"] for each in handovers) for name in shares}
    return (
        metrics.handover_costs(timeline, frames["handover"], large)
        | metrics.warning_times(timeline, frames["handover"], large)
        | {
            "handovers": len(handovers),
            "handovers_per_hour": 3600 * len(handovers) / seconds,
            "handovers_per_hour_bound": metrics.hourly_bound(len(handovers), seconds / 3600),
            "time_handed_over": (float(timeline.durations @ frames["handover"]) + silent) / seconds,
            "by_cause": {name: count for name, count in counts.items() if count},
            "time_by_cause": {name: own / seconds for name, own in shares.items() if counts[name]},
            "recorded": any(evaluation.recorded),
            "speed": _whose_speed(evaluation),
        }
    )


def _whose_speed(evaluation: Evaluation) -> str:
    """Say at which speed the frames were judged."""
    usual = evaluation.model.usual_speed
    assumed = f"the model's usual {usual:.1f} m/s" if usual else "unknown"
    drives = Counter[str]()
    for recorded, knows in zip(evaluation.recorded, evaluation.knows_speed, strict=True):
        own = "the logged one" if knows else assumed
        drives["that which the recorded supervisor had" if recorded else own] += 1
    if len(drives) == 1:
        return next(iter(drives))
    return ", and ".join(f"{words} on {counted(n, 'drive')}" for words, n in drives.items())


def _unseen_seconds(run: Run, handovers: list[Handover]) -> float:
    """Return the seconds of a run's handovers during which no frame came at all."""
    stamps, period = np.sort(run.stamps), round(run.period * NANOSECONDS)
    gaps = np.flatnonzero((np.diff(stamps) >= 3 * period) & (not run.source.may_pause)).tolist()
    overlaps = (
        max(min(each.end, stamps[gap + 1]) - max(each.start, stamps[gap] + period), 0)
        for gap in gaps
        for each in handovers
    )
    return sum(overlaps) / NANOSECONDS


def pictures_at(
    evaluation: Evaluation, moments: Sequence[tuple[str, float]]
) -> list[list[str | None]]:
    """Return, for each (drive name, seconds), a data URL or None for each offset in AROUND."""
    runs = {run.name: run for run in evaluation.runs}
    indices, wanted = [], defaultdict[str, set[int]](set)
    for name, seconds in moments:
        times = runs[name].seconds(runs[name].stamps[:, None])
        gaps = np.abs(times - seconds - np.array(AROUND))
        indices.append(np.where(gaps.min(axis=0) <= _FARTHEST, gaps.argmin(axis=0), -1).tolist())
        wanted[name].update(index for index in indices[-1] if index >= 0)
    urls = {
        (name, index): data_url("jpeg", jpeg)
        for name, own in wanted.items()
        for index, jpeg in (runs[name].previews(own) if own else {}).items()
        if jpeg
    }
    return [
        [urls.get((name, index)) for index in own]
        for (name, _), own in zip(moments, indices, strict=True)
    ]
