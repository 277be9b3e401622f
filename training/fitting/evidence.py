"""The networks' outputs for the training frames, which a model keeps so that it can be refitted."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.files import read_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import read_checked, read_manifest
from icnlm_ros.model.head import Frames
from icnlm_ros.training.data.frames.timeline import Timeline

EVIDENCE_FILE = "refit.npz"
_KEYS = {"held_out_glances": "held_out_views"}  # in the file, where they are not the names


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Labelled frames that the network did not train on. Each array has one row a frame."""

    frames: Frames
    angles: Array
    timeline: Timeline
    folds: Array
    novelty: Array  # the largest of the checks' scores
    speeds: Array  # [m/s] logged or assumed, or else NaN


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each array has one row for each training frame, or each held-out one if its name says so."""

    angles: Array
    stamps: Array
    drive_numbers: Array
    folds: Array  # the one that holds the frame out, or -1
    features: Array  # of the final network
    fold_features: Array  # (folds, frames, p)
    held_out_log_error: Array
    held_out_distance: Array
    held_out_offset: Array = field(default_factory=lambda: np.zeros(1))  # [m] beside the path
    held_out_glances: Array | None = None  # not before format 3
    # Not before format 4: the largest of the checks' scores, and the speed in m/s or NaN.
    held_out_novelty: Array = field(default_factory=lambda: np.zeros(1))
    held_out_speeds: Array = field(default_factory=lambda: np.full(1, np.nan))
    both_ways: Array = field(default_factory=lambda: np.array(False))
    # For each fold's network and then the final one, the weights that give its own answer from
    # its features. The paper's recipe and earlier formats have none.
    answers: Array = field(default_factory=lambda: np.zeros((0, 0)))
    # The same for each of the forecast's distances, (folds + 1, p, distances), if it has any.
    answers_ahead: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    distances: Array = field(default_factory=lambda: np.zeros(0))
    # For an adopted network, the directions (p, k) of the head's further features.
    further: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def sides(self, features: Array) -> Array:
        """Reshape features to (frames, 1, p), or to (frames, 2, p) with the mirror images."""
        return features.reshape(len(features), 1 + bool(self.both_ways), -1).astype(np.float64)

    def held_out(self) -> HeldOut:
        """Return the held-out frames, each with the outputs of its own fold's network."""
        rows, glances = np.flatnonzero(self.folds >= 0), self.held_out_glances
        if glances is None:
            glances = np.zeros((len(rows), image_statistics.READ.stop), np.float32)
        features = self.fold_features[self.folds[rows], rows]
        ahead = None
        if len(self.distances):
            own = self.answers_ahead[self.folds[rows]]
            ahead = np.einsum("nsp,npd->nds", self.sides(features), own)
        return HeldOut(
            Frames(features, self.held_out_log_error, self.held_out_distance, glances, ahead),
            self.angles[rows],
            Timeline(self.drive_numbers[rows], self.stamps[rows]),
            self.folds[rows],
            self.held_out_novelty,
            self.held_out_speeds,
        )

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        np.savez_compressed(stream, **{_KEYS.get(n, n): each for n, each in vars(self).items()})
        return stream.getvalue()


def read_evidence(folder: Path) -> Evidence:
    if not (folder / EVIDENCE_FILE).exists():
        raise IcnlmError(f"{folder}: has no {EVIDENCE_FILE}; refit the copy that training wrote")
    read_checked(folder, EVIDENCE_FILE, read_manifest(folder))
    names = {key: name for name, key in _KEYS.items()}
    arrays = read_arrays(folder / EVIDENCE_FILE)
    return Evidence(**{names.get(key, key): each for key, each in arrays.items()})
