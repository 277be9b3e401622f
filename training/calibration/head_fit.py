"""The head, its calibration and its variance limit, from the networks' stored outputs.

Training ends here, and ``icnlm fit MODEL`` starts here.
"""

import io
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.camera import view_statistics
from icnlm_ros.common.files import read_arrays
from icnlm_ros.common.units import Array, degrees_of
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import read_checked, read_manifest
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.reading import Calibration, Frames, Reader
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.settings import CarSettings, FitSettings
from icnlm_ros.training.calibration.directions import count_helpful, directions
from icnlm_ros.training.calibration.limits import budget_warning
from icnlm_ros.training.calibration.reading_fit import (
    believe,
    blank_warning,
    fit_change_time,
    fit_gain,
    fit_scale,
    restored,
)
from icnlm_ros.training.calibration.variance_fit import fit_variance_limit, no_skill, tight_limit
from icnlm_ros.training.frames.timeline import Timeline
from icnlm_ros.training.posterior.fit import Posterior, fit_posterior
from icnlm_ros.training.recipes import ADOPTED, RECIPES
from icnlm_ros.training.scoring import metrics
from icnlm_ros.training.scoring.scores import ScoreSheet

EVIDENCE_FILE = "refit.npz"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One item for each training frame, or for each held-out one where the name says so."""

    angles: Array
    stamps: Array
    drive_numbers: Array
    folds: Array  # the one that holds the frame out, or -1
    features: Array  # of the final network
    fold_features: Array  # (folds, frames, p)
    held_out_log_error: Array
    held_out_distance: Array
    held_out_offset: Array = field(default_factory=lambda: np.zeros(1))  # [m] beside the path
    held_out_views: Array | None = None  # as far as the reading takes them; not before format 3
    # Not before format 4: the largest of the checks' scores, and the speed in m/s or NaN.
    held_out_novelty: Array = field(default_factory=lambda: np.zeros(1))
    held_out_speeds: Array = field(default_factory=lambda: np.full(1, np.nan))
    both_ways: Array = field(default_factory=lambda: np.array(False))
    # For each fold's network and then the final one, the weights that give its own answer from
    # its features. With none, the head gets the features themselves.
    answers: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def unmirrored(self, features: Array) -> Array:
        """Where the network looks both ways, the second half is of the mirror images."""
        return features[:, : features.shape[1] // 2] if self.both_ways else features

    def for_heads(self, z: Array) -> list[tuple[Array, Array | None]]:
        """Each fold's psi and then the final network's, with the directions that give it."""
        features = [self.unmirrored(each) for each in (*self.fold_features, self.features)]
        if not len(self.answers):
            return [(each, None) for each in features]
        minutes = 60 * self.held_out_timeline().hours
        count = count_helpful(features[:-1], self.answers[:-1], z, self.folds, minutes)
        chosen = [
            directions(each[self.folds != fold], self.answers[fold], count)
            for fold, each in enumerate(features)
        ]
        return [(each @ own, own) for each, own in zip(features, chosen, strict=True)]

    def held_out_frames(self) -> Frames:
        """Each as its own fold's network saw it."""
        rows, views = np.flatnonzero(self.folds >= 0), self.held_out_views
        if views is None:
            views = np.zeros((len(rows), view_statistics.READ.stop), np.float32)
        features = self.fold_features[self.folds[rows], rows]
        return Frames(features, self.held_out_log_error, self.held_out_distance, views)

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        np.savez_compressed(stream, **vars(self))
        return stream.getvalue()

    def held_out_timeline(self) -> Timeline:
        held_out = self.folds >= 0
        return Timeline(self.drive_numbers[held_out], self.stamps[held_out])


@dataclass(frozen=True, eq=False)
class FittedHead:
    posterior: Posterior
    calibration: Calibration | None
    variance_limit: VarianceLimit
    diagnostics: dict[str, Any]


def fit_head(
    evidence: Evidence,
    margin: Margin,
    settings: FitSettings,
    seed: int,
    training: Mapping[str, Any],
    steering_ratio: float,
    car: CarSettings,
) -> FittedHead:
    """``training`` is the manifest's section, for the recipe and the budget."""
    z = margin.to_z(evidence.angles)
    psi, chosen = evidence.for_heads(z)[-1]
    posterior = fit_posterior(psi, z, settings, seed)
    posterior = replace(posterior, head=restored(posterior.head, chosen, psi))
    _log.info("fitted the distribution around the network's angle")

    held_out, timeline = evidence.folds >= 0, evidence.held_out_timeline()
    angles, folds, frames = (
        evidence.angles[held_out],
        evidence.folds[held_out],
        evidence.held_out_frames(),
    )
    heads, calibration = fold_heads(evidence, margin, settings.prior, seed), None
    sheet = ScoreSheet(margin)
    if training["recipe"] == ADOPTED or RECIPES[training["recipe"]].recalibrate:
        calibration = Calibration(change_time=fit_change_time(z[held_out], timeline))
        sequence, single = believe(heads, folds, margin, calibration, frames, timeline)
        calibration = replace(
            calibration, gain=fit_gain(margin, sequence, angles, 60 * timeline.hours)
        )
        calibration = fit_scale(calibration, margin, sequence, single, angles)
    for rows in timeline.stretches(folds):
        if calibration:
            read = calibration.publish(margin, sequence.take(rows))
        else:
            read = Reader(heads[folds[rows[0]]], margin, None)(frames.take(rows), None)
        sheet.add_copulas(margin, *read, angles[rows])
    scores = sheet.finish(timeline)

    budget, unfit = training["false_alarms_per_hour"], no_skill(scores)
    limit = fit_variance_limit(
        scores,
        margin,
        budget,
        steering_ratio,
        car,
        evidence.held_out_novelty,
        evidence.held_out_speeds,
    )
    warnings = [
        posterior.diagnostics.get("warning"),
        calibration and blank_warning(frames.views),
        budget_warning(timeline, budget),
        unfit or tight_limit(scores, limit),
    ]
    diagnostics: dict[str, Any] = {
        "posterior": posterior.diagnostics,
        "cross_validation": metrics.summarize(scores),
        "warnings": [warning for warning in warnings if warning],
        "unfit": [unfit] if unfit else [],
    }
    headline = metrics.headline(diagnostics["cross_validation"], degrees_of(steering_ratio))
    _log.info("on held-out driving: %s", headline)
    for warning in diagnostics["warnings"]:
        _log.warning("%s", warning)
    return FittedHead(posterior, calibration, limit, diagnostics)


def fold_heads(evidence: Evidence, margin: Margin, prior: str, seed: int) -> list[CopulaHead]:
    """Each fold's network gets a head, for the frames that neither has seen."""
    z, quick, heads = margin.to_z(evidence.angles), FitSettings(prior=prior, method="vi"), []
    for fold, (psi, chosen) in enumerate(evidence.for_heads(z)[:-1]):
        seen = evidence.folds != fold
        heads.append(
            restored(fit_posterior(psi[seen], z[seen], quick, seed).head, chosen, psi[seen])
        )
    return heads


def read_evidence(folder: Path) -> Evidence:
    """What a model keeps for refitting."""
    if not (folder / EVIDENCE_FILE).exists():
        raise IcnlmError(f"{folder}: has no {EVIDENCE_FILE}; refit the copy that training wrote")
    read_checked(folder, EVIDENCE_FILE, read_manifest(folder))
    return Evidence(**read_arrays(folder / EVIDENCE_FILE))
