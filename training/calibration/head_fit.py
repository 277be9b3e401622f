"""The head, its recalibration and its variance limit, from the networks' stored outputs.

Training ends here, and ``icnlm fit MODEL`` starts here.
"""

import io
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.common.files import read_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model import head
from icnlm_ros.model.folder import read_checked, read_manifest
from icnlm_ros.model.head import Recalibration
from icnlm_ros.model.history import Recalled
from icnlm_ros.model.margin import Margin
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.calibration.directions import count_helpful, directions
from icnlm_ros.training.calibration.limits import Timeline, budget_warning
from icnlm_ros.training.calibration.recalibration import fit_recalibration, recall
from icnlm_ros.training.calibration.variance_limit import fit_variance_limit
from icnlm_ros.training.evaluation import metrics
from icnlm_ros.training.evaluation.scores import ScoreSheet
from icnlm_ros.training.posterior.fit import Posterior, fit_posterior
from icnlm_ros.training.recipes import ADOPTED, RECIPES

EVIDENCE_FILE = "refit.npz"
_FEWEST_WITH_HISTORY = 100  # frames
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
    recalibration: Recalibration
    sequence: Recalibration | None
    variance_limit: float
    diagnostics: dict[str, Any]


def fit_head(
    evidence: Evidence,
    margin: Margin,
    settings: FitSettings,
    seed: int,
    training: Mapping[str, Any],
    steering_ratio: float,
) -> FittedHead:
    """``training`` is the manifest's section, for the recipe and the budget."""
    z = margin.to_z(evidence.angles)
    psi, chosen = evidence.for_heads(z)[-1]
    posterior = fit_posterior(psi, z, settings, seed)
    posterior = replace(posterior, head=replace(posterior.head, directions=chosen))
    _log.info("posterior: %s", posterior.summary())

    held_out, timeline = evidence.folds >= 0, evidence.held_out_timeline()
    location, clues = held_out_opinions(evidence, margin, settings.prior, seed)
    single, sequence = Recalibration(), None
    adopted = training["recipe"] == ADOPTED
    if adopted or RECIPES[training["recipe"]].recalibrate:
        single = fit_recalibration(location, clues, z[held_out])
    if adopted or evidence.both_ways:
        recalled = recall(timeline, location, clues)
        sequence = _fit_sequence(recalled, z[held_out], single)
        corrected = head.recalibrate(single, sequence, location, clues, recalled)
        corrected = head.toward_margin(*corrected, evidence.held_out_log_error)
    else:
        corrected = single.apply(location, clues)

    sheet = ScoreSheet(margin)
    sheet.add_copulas(margin, *corrected, evidence.angles[held_out])
    scores = sheet.finish(timeline)
    budget = training["false_alarms_per_hour"]
    warnings = [posterior.diagnostics.get("warning"), budget_warning(timeline, budget)]
    diagnostics: dict[str, Any] = {
        "posterior": posterior.diagnostics,
        "cross_validation": metrics.summarize(scores),
        "warnings": [warning for warning in warnings if warning],
    }
    _log.info("cross-validated: %s", metrics.headline(diagnostics["cross_validation"]))
    for warning in filter(None, warnings):
        _log.warning("%s", warning)
    limit = fit_variance_limit(scores, budget, steering_ratio)
    return FittedHead(posterior, single, sequence, limit, diagnostics)


def held_out_opinions(
    evidence: Evidence, margin: Margin, prior: str, seed: int
) -> tuple[Array, Array]:
    """m and its clues. Each fold's network gets a head, for the frames that neither has seen."""
    z, folds = margin.to_z(evidence.angles), evidence.folds[evidence.folds >= 0]
    location, clues = [], []
    for fold, (psi, chosen) in enumerate(evidence.for_heads(z)[:-1]):
        seen, own = evidence.folds != fold, folds == fold
        quick = FitSettings(prior=prior, method="vi")
        fitted = replace(fit_posterior(psi[seen], z[seen], quick, seed).head, directions=chosen)
        signs = evidence.held_out_log_error[own], evidence.held_out_distance[own]
        found = head.opinion(fitted, margin, evidence.fold_features[fold, ~seen], *signs)
        location.append(found[0])
        clues.append(found[1])
    in_time = np.argsort(np.argsort(folds, kind="stable"))
    return np.concatenate(location)[in_time], np.hstack(clues)[:, in_time]


def _fit_sequence(recalled: Recalled, z: Array, single: Recalibration) -> Recalibration:
    """Frames too far apart to have a history leave the single image's correction as it is."""
    warm = recalled.weight == 1
    if warm.sum() < _FEWEST_WITH_HISTORY:
        return replace(single, weights=(*single.weights, 0.0))
    return fit_recalibration(recalled.location[warm], recalled.clues[:, warm], z[warm])


def read_evidence(folder: Path) -> Evidence:
    """What a model keeps for refitting."""
    if not (folder / EVIDENCE_FILE).exists():
        raise IcnlmError(f"{folder}: has no {EVIDENCE_FILE}; refit the copy that training wrote")
    read_checked(folder, EVIDENCE_FILE, read_manifest(folder))
    return Evidence(**read_arrays(folder / EVIDENCE_FILE))
