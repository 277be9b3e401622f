"""The stretches that are most worth recording again, or training on."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.prediction import FrameStatus
from icnlm_ros.training.evaluation.evaluate import Evaluation

SECONDS = 5.0  # of a stretch
COLUMNS = ("reason", "score", "error_deg", "width_deg", "scene")
_MOST, _MOST_COMPARED = 60, 180
_LEAST_SHARE = 0.8  # of a stretch's frames that must be sound, and of its time
_SCENE_WEIGHT = 2.0  # a scene at its limit counts as three times the usual error does
_NEAR_COPY = 0.97  # the correlation of two pictures
_LOOKS, _THUMBNAIL = 5, (24, 12)  # for each stretch; the second in pixels


def tiles(evaluation: Evaluation) -> list[Array]:
    """The rows of ``frames`` in each stretch, on a grid from each drive's beginning."""
    places = np.floor(evaluation.seconds / SECONDS).astype(int)
    return evaluation.timeline.stretches(places)


def describe(evaluation: Evaluation, rows: Array) -> dict[str, Any]:
    """A stretch's drive, start and end."""
    start = SECONDS * float(evaluation.seconds[rows[0]] // SECONDS)
    name = evaluation.runs[evaluation.frames["run"][rows[0]]].labels.name
    return {"drive": name, "start": start, "end": start + SECONDS}


def rank_moments(evaluation: Evaluation) -> list[dict[str, Any]]:
    """The best first. A usual stretch scores 1, and the reason is what scores highest."""
    frames, durations = evaluation.frames, evaluation.timeline.durations
    sound = (frames["status"] == FrameStatus.OK) & ~(np.abs(evaluation.speeds) < STANDSTILL)
    sound &= frames["causes"] >> int(Cause.CAMERA_FAULT) & 1 == 0
    stretches = [
        rows[sound[rows]]
        for rows in tiles(evaluation)
        if durations[rows] @ sound[rows] >= _LEAST_SHARE * SECONDS
    ]
    if not stretches:
        return []
    columns = np.abs(frames["angle"] - frames["mean"]), frames["upper_90"] - frames["lower_90"]
    errors, widths, scenes = (
        np.array([_mean(column[rows]) for rows in stretches])
        for column in (*columns, frames["scene"])
    )
    scores = {
        "large errors": _relative(errors),
        "wide distributions": _relative(widths),
        "new scene": 1 + _SCENE_WEIGHT * (scenes - np.median(scenes)),
    }
    best = np.max(list(scores.values()), axis=0)
    order = np.argsort(-best, kind="stable")[:_MOST_COMPARED]
    looks = _looks(evaluation, [stretches[number] for number in order])
    return [
        describe(evaluation, stretches[number])
        | {
            "reason": max(scores, key=lambda reason: scores[reason][number]),
            "score": float(best[number]),
        }
        | {"error_deg": float(errors[number]) if errors[number] >= 0 else None}
        | {"width_deg": float(widths[number]), "scene": float(scenes[number])}
        for number in order[_without_near_copies(looks)][:_MOST]
    ]


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _relative(values: Array) -> Array:
    """Each value over the median, and 0 for one that is not known."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(len(values))
    return np.nan_to_num(values / max(np.median(known), 1e-9))


def _looks(evaluation: Evaluation, stretches: list[Array]) -> list[Array]:
    """A few of each stretch's pictures, as vectors whose products are their correlations."""
    picks = [evaluation.frames[rows[:: -(-len(rows) // _LOOKS)]] for rows in stretches]
    wanted = defaultdict(set)
    for frame in np.concatenate(picks):
        wanted[int(frame["run"])].add(int(frame["index"]))
    found = {
        (run, index): _vector(picture)
        for run, indices in wanted.items()
        for index, picture in evaluation.runs[run].pictures(indices).items()
    }
    keys = ([(int(each["run"]), int(each["index"])) for each in own] for own in picks)
    size = _THUMBNAIL[0] * _THUMBNAIL[1]
    return [np.reshape([found[key] for key in own if key in found], (-1, size)) for own in keys]


def _vector(rgb: Array) -> Array:
    """Each row loses its mean, since every road is brighter at the top."""
    grey = cv2.resize(rgb, _THUMBNAIL, interpolation=cv2.INTER_AREA).mean(axis=2)
    flat = (grey - grey.mean(axis=1, keepdims=True)).ravel()
    return flat / max(np.linalg.norm(flat), 1e-9)


def _without_near_copies(looks: Iterable[Array]) -> list[int]:
    """The places of those stretches of which most pictures are unlike all in an earlier one."""
    kept, seen = [], np.zeros((1, _THUMBNAIL[0] * _THUMBNAIL[1]))
    for place, own in enumerate(looks):
        if not len(own) or np.median((own @ seen.T).max(axis=1)) < _NEAR_COPY:
            kept.append(place)
            seen = np.vstack([seen, own])
    return kept
