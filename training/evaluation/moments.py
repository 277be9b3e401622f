"""Choose the stretches to train on: the takeovers, and hard moments among ordinary driving."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.prediction import FrameStatus
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.evaluation.runs import Run

SECONDS = 5.0  # the length of a stretch
COLUMNS = ("reason", "score", "error_deg", "width_deg", "scene")
_MAX_LISTED, _MAX_COMPARED = 60, 120
_ORDINARY = 2  # stretches for each hard one
_GOLDEN = (5**0.5 - 1) / 2
_MIN_SHARE = 0.8  # healthy frames of a moving car must cover this share of a stretch
_SCENE_WEIGHT = 2.0  # a scene at its limit scores like three times the median error
_NEAR_COPY = 0.97  # pictures that correlate this much are near copies
_PICTURES, _THUMBNAIL = 5, (24, 12)  # pictures compared for each stretch, and their size [px]


def tiles(evaluation: Evaluation) -> list[Array]:
    """Cut each drive into stretches of SECONDS, and return each stretch's rows of ``frames``."""
    places = np.floor(evaluation.seconds / SECONDS).astype(int)
    return evaluation.timeline.stretches(places)


def describe(evaluation: Evaluation, rows: Array) -> dict[str, Any]:
    start = SECONDS * float(evaluation.seconds[rows[0]] // SECONDS)
    return _span(evaluation.runs[evaluation.frames["run"][rows[0]]], start)


def _span(run: Run, start: float) -> dict[str, Any]:
    return {"drive": run.name, "id": run.source.fingerprint, "start": start, "end": start + SECONDS}


def choose_moments(
    evaluation: Evaluation, takeovers: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """List the rows of moments.csv, so that any number of the first ones is right to train on.

    The hard stretches are mostly errors to one side, so alone they would teach a bias.
    """
    runs, ranked = {run.name: run for run in evaluation.runs}, _ranked(evaluation)
    taken = [
        _span(runs[each["drive"]], each["seconds"])
        | dict.fromkeys(COLUMNS)
        | {"reason": "takeover"}
        for each in takeovers
    ]
    count = min(len(ranked), _MAX_LISTED)
    hard = ranked[: -(-count // (1 + _ORDINARY))]
    # Multiples of the golden ratio spread evenly over the scores, however many are taken.
    rest = ranked[len(hard) :]
    spread = np.argsort(np.argsort((np.arange(len(rest)) * _GOLDEN + 0.5) % 1))
    ordinary = (rest[place] | {"reason": "ordinary"} for place in spread.tolist())
    mixed = (row for each in hard for row in (each, *itertools.islice(ordinary, _ORDINARY)))
    return [*taken, *itertools.islice(mixed, count)]


def _ranked(evaluation: Evaluation) -> list[dict[str, Any]]:
    """List the stretches by falling score. The median scores 1; ``reason`` is the top criterion."""
    frames, durations = evaluation.frames, evaluation.timeline.durations
    healthy = (frames["status"] == FrameStatus.OK) & ~(np.abs(evaluation.speeds) < STANDSTILL)
    healthy &= frames["causes"] >> int(Cause.CAMERA_FAULT) & 1 == 0
    healthy &= evaluation.good  # which needs a label, if the drives have any
    stretches = [
        rows[healthy[rows]]
        for rows in tiles(evaluation)
        if durations[rows] @ healthy[rows] >= _MIN_SHARE * SECONDS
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
    order = np.argsort(-best, kind="stable")
    most = _MAX_LISTED // (1 + _ORDINARY)
    order = np.append(order[:most], order[most :: -(-len(order) // _MAX_COMPARED)])
    thumbnails = _thumbnails(evaluation, [stretches[number] for number in order])
    return [
        describe(evaluation, stretches[number])
        | {
            "reason": max(scores, key=lambda reason: scores[reason][number]),
            "score": float(best[number]),
        }
        | {"error_deg": float(errors[number]) if errors[number] >= 0 else None}
        | {"width_deg": float(widths[number]), "scene": float(scenes[number])}
        for number in order[_without_near_copies(thumbnails)]
    ]


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _relative(values: Array) -> Array:
    """Divide each value by the median. An unknown value gives 0."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(len(values))
    return np.nan_to_num(values / max(np.median(known), 1e-9))


def _thumbnails(evaluation: Evaluation, stretches: list[Array]) -> list[Array]:
    """Return a few pictures of each stretch, as vectors whose dot products are correlations."""
    picks = [evaluation.frames[rows[:: -(-len(rows) // _PICTURES)]] for rows in stretches]
    wanted, found = np.concatenate(picks), dict[tuple[int, int], Array]()
    for run in np.unique(wanted["run"]).tolist():
        pictures = evaluation.runs[run].pictures(wanted["index"][wanted["run"] == run].tolist())
        found |= {(run, index): _vector(picture) for index, picture in pictures.items()}
    keys = (own[["run", "index"]].tolist() for own in picks)
    size = _THUMBNAIL[0] * _THUMBNAIL[1]
    return [np.reshape([found[key] for key in own if key in found], (-1, size)) for own in keys]


def _vector(rgb: Array) -> Array:
    """Return a unit vector of the thumbnail less its row means, since all skies are bright."""
    grey = cv2.resize(rgb, _THUMBNAIL, interpolation=cv2.INTER_AREA).mean(axis=2)
    flat = (grey - grey.mean(axis=1, keepdims=True)).ravel()
    return flat / max(np.linalg.norm(flat), 1e-9)


def _without_near_copies(thumbnails: Iterable[Array]) -> list[int]:
    """Return the indices of the stretches whose pictures mostly match none in an earlier one."""
    kept, seen = [], np.zeros((1, _THUMBNAIL[0] * _THUMBNAIL[1]))
    for place, own in enumerate(thumbnails):
        if not len(own) or np.median((own @ seen.T).max(axis=1)) < _NEAR_COPY:
            kept.append(place)
            seen = np.vstack([seen, own])
    return kept
