"""Recognising a drive that a model has seen, under another name, in another format or in part."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from icnlm_ros.common.units import Array
from icnlm_ros.model.provenance import Provenance
from icnlm_ros.training.common import notes

_TOLERANCE = 2e-3
# A run with fewer distinct labels, or a smoother one, could occur in any drive.
_SIGNATURE_LENGTH, _SIGNATURE_VALUES, _SIGNATURE_ROUGHNESS = 12, 5, _TOLERANCE / 2
_MARK_LENGTH, _MARK_VALUES, _MARK_ROUGHNESS = 24, 12, 5 * _TOLERANCE
_MARK_SPACING, _MOST_MARKS = 100, 2000  # [frames], and for all drives together


def fingerprint(angles: Array, all_frames: int) -> dict[str, Any]:
    """Return what the manifest keeps to recognise one drive, out of ``all_frames`` in total.

    ``signature`` is the run of labels that changes most, and ``marks`` are irregular runs from all
    along the drive. Both are scaled to be the same in any unit.
    """
    spacing = max(_MARK_SPACING, all_frames // _MOST_MARKS)
    marks = (_mark(angles[start : start + spacing]) for start in range(0, len(angles), spacing))
    return {
        "digest": _digest(angles),
        "signature": _signature(angles),
        "marks": [mark for mark in marks if mark],
    }


class SeenDrives:
    """An index of named fingerprints. Those of format 1 have only a signature."""

    def __init__(self, entries: Sequence[Mapping[str, Any]]) -> None:
        self._digests = {each["digest"]: each["name"] for each in entries if each.get("digest")}
        signatures = [(each["name"], each["signature"]) for each in entries if each["signature"]]
        self._smooth = {
            name for name, run in signatures if _roughness(np.array(run)) < _SIGNATURE_ROUGHNESS
        }
        marks = [(each["name"], mark) for each in entries for mark in each.get("marks", [])]
        self._indexes = [
            ([name for name, _ in runs], KDTree([run for _, run in runs]), unmistakable)
            for runs, unmistakable in ((signatures, False), (marks, True))
            if runs
        ]

    def source_of(self, name: str, angles: Array) -> str | None:
        """Name a seen drive that shares frames with this one, or with its mirror image."""
        forms = angles, 0 - angles, -angles  # a zero has two signs
        return next(filter(None, (self._source_of(name, each) for each in forms)), None)

    def _source_of(self, name: str, angles: Array) -> str | None:
        if source := self._digests.get(_digest(angles)):
            return str(source)
        for names, tree, unmistakable in self._indexes:
            runs = _runs(angles, tree.m)
            runs = runs[np.isfinite(runs).all(axis=1)]
            distances, nearest = tree.query(runs, p=np.inf, distance_upper_bound=_TOLERANCE)
            for index in np.unique(nearest[np.isfinite(distances)]):
                if unmistakable or names[index] not in self._smooth or names[index] == name:
                    return str(names[index])
        return None


class OverlapWarner:
    """Warns if a model is being judged on drives that it was trained or calibrated on."""

    def __init__(self, provenance: Provenance) -> None:
        self._seen = {
            "training": SeenDrives(provenance.training_drives),
            "calibration": SeenDrives(provenance.calibration_drives),
        }

    def check(self, name: str, angles: Array) -> None:
        for kind, seen in self._seen.items():
            if source := seen.source_of(name, angles):
                notes.warn(
                    f"{name} is in the {kind} data too (as {source}), so these figures flatter "
                    "the model; use other drives"
                )


def _signature(angles: Array) -> list[float]:
    if len(angles) < _SIGNATURE_LENGTH:
        return []
    runs = sliding_window_view(angles, _SIGNATURE_LENGTH)
    run = runs[np.argmax(np.nan_to_num(np.abs(np.diff(runs)).sum(axis=1)))]
    if np.isnan(run).any() or (
        len(set(np.round(run / (np.abs(run).max() or 1), 3))) < _SIGNATURE_VALUES
    ):
        return []
    return np.round(_runs(run, _SIGNATURE_LENGTH)[0], 4).tolist()


def _mark(angles: Array) -> list[float]:
    runs = _runs(angles, _MARK_LENGTH)
    values = 1 + np.count_nonzero(np.diff(np.sort(runs)) > _TOLERANCE, axis=1)
    runs = runs[np.isfinite(runs).all(axis=1) & (values >= _MARK_VALUES)]
    if not len(runs) or (roughness := _roughness(runs)).max() < _MARK_ROUGHNESS:
        return []
    return np.round(runs[roughness.argmax()], 4).tolist()


def _runs(angles: Array, length: int) -> Array:
    """Return every run of that length, scaled to start at 0 and span 1. A constant run is NaN."""
    if len(angles) < length:
        return np.empty((0, length))
    runs = sliding_window_view(angles, length)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (runs - runs[:, :1]) / np.ptp(runs, axis=1, keepdims=True)


def _roughness(runs: Array) -> Array:
    """Return the median absolute fourth difference, which is 0 for ramps and smooth bends."""
    return np.median(np.abs(np.diff(runs, 4)), axis=-1)


def _digest(angles: Array) -> str:
    """Hash the labels, or return "" if they are so plain that another drive could match."""
    known = np.asarray(angles[np.isfinite(angles)], np.float32)
    varied = np.count_nonzero(np.diff(known)) >= _SIGNATURE_VALUES
    return hashlib.sha256(known.tobytes()).hexdigest()[:16] if varied else ""
