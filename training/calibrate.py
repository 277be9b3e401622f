"""From a model and drives that are new to it, to the same network fitted to those drives."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import (
    Model,
    check_destination,
    load_model,
    read_attachments,
    save_model,
)
from icnlm_ros.model.interpreter import Interpreter
from icnlm_ros.settings import CarSettings, FilterSettings, Settings
from icnlm_ros.training.calibration.adaptation import adapt, centres
from icnlm_ros.training.calibration.frozen import MOST_FRAMES, SeenFrames
from icnlm_ros.training.calibration.limits import budget_warning
from icnlm_ros.training.calibration.reading_fit import blank_warning
from icnlm_ros.training.calibration.variance_fit import fit_variance_limit, no_skill, tight_limit
from icnlm_ros.training.frames.account import Account
from icnlm_ros.training.frames.folds import assign_folds, choose_cheap_folds, count_cheap_folds
from icnlm_ros.training.frames.loading import choose_drives, load_labelled, require_steering
from icnlm_ros.training.frames.overlap import SeenDrives
from icnlm_ros.training.frames.training_set import TrainingSet
from icnlm_ros.training.recipes import ADOPTED, RECIPES, choose_heading
from icnlm_ros.training.roads.views import View
from icnlm_ros.training.scoring import metrics
from icnlm_ros.training.scoring.scores import Scores, ScoreSheet
from icnlm_ros.training.survey.car import survey_car
from icnlm_ros.training.survey.lenses import another_lens

_CLEAR_CORRELATION = 0.3
_NOTABLE_GAINS = (0.7, 1.4)
_LEAST_COVERAGE, _WORSE = 0.75, 1.1
_log = logging.getLogger(__name__)


def calibrate_model(
    folder: Path, paths: Sequence[Path], out: Path, settings: Settings, cache: Path
) -> dict[str, Any]:
    """Save the model. Returns its manifest's ``calibration``, with ``before`` and ``after``."""
    check_destination(out)
    original, attachments, account = load_model(folder), read_attachments(folder), Account()
    drives = choose_drives(paths, settings, account)
    require_steering(drives)
    car = survey_car(settings, drives, cache, account, original)
    preprocessing = _aimed(original, car, account)
    filters = settings.filters.filled_from(
        FilterSettings(steering_average=original.steering_average or None)
    )
    data = load_labelled(drives, preprocessing, filters, cache, account, original.steering_ratio)
    data = _new_to(original, data, account).thinned(MOST_FRAMES, account)
    budget = settings.train.false_alarms_per_hour
    model = replace(
        original,
        margin=original.margin.mapped(0.0, data.steering_ratio / original.steering_ratio),
        steering_ratio=data.steering_ratio,
        car=car,
        preprocessing=preprocessing,
        training={**original.training, "false_alarms_per_hour": budget},
    )
    frames = SeenFrames.of(model.network, data, np.arange(len(data)))
    unrelated = _check_direction(centres(model, frames), frames.angles, paths[0])
    count = count_cheap_folds(data)
    folds = choose_cheap_folds(data, account)
    held_out, own_folds = frames[folds >= 0], folds[folds >= 0]
    with threadpool_limits(1):
        models = [_adapt_within(model, frames[folds != k], count) for k in range(folds.max() + 1)]
        adapted = adapt(model, frames, folds)
        earlier, _, before = _judge(
            [original], held_out, np.zeros_like(own_folds), data.steering_ratio
        )
        scores, novelty, after = _judge(models, held_out, own_folds, data.steering_ratio)
    new = _never_fitted_to(original, data)[held_out.drive_numbers]
    failure = _failure(after["coverage_90"], earlier["crps"][new], scores["crps"][new])
    unfit = list(filter(None, [unrelated, failure, no_skill(scores)]))
    limit = fit_variance_limit(
        scores, adapted.margin, budget, data.steering_ratio, car, novelty, data.speeds[folds >= 0]
    )
    cautions = budget_warning(scores.timeline, budget), tight_limit(scores, limit)
    doubts = list(filter(None, [blank_warning(frames.views), *cautions, *unfit]))
    for warning in doubts:
        _log.warning("%s", warning)
    correction = _describe_correction(original, adapted, account)
    described = data.describe(account)
    calibration = {"from": original.model_id, **correction, "before": before, "after": after}
    training = {
        **model.training,
        "rendered": original.training["rendered"] or described["rendered"],
        "steering_ratio_assumed": original.training["steering_ratio_assumed"]
        and described["steering_ratio_assumed"],
        "calibration": calibration | described,
    }
    posterior = original.diagnostics["posterior"]
    warnings = list(filter(None, [posterior.get("warning"), *doubts]))
    calibrated = replace(
        adapted,
        variance_limit=limit,
        training=training,
        diagnostics={
            "posterior": posterior,
            "cross_validation": after,
            "warnings": warnings,
            "unfit": unfit,
        },
    )
    save_model(calibrated, out, attachments)
    return calibration


def _aimed(model: Model, car: CarSettings, account: Account) -> Preprocessing:
    """A starter's network knows only its fixed view, so that follows what is known of the camera.

    Any other network has learned from frames as they were cut, and must go on seeing those.
    """
    own, geometry = model.preprocessing, Geometry.of(car)
    heading = choose_heading(car, own.crop[0])
    if model.training.get("starter") and geometry is not None:
        view = View(**model.training["view"])
        recipe = replace(RECIPES["default"], geometry=geometry, view=view, heading=heading)
        return recipe.preprocessing(own.aspect_ratio)
    if text := another_lens(car, model.car):
        account.warn(f"{text}; `icnlm train --init` adapts the network to it")
    return replace(own, heading=heading)


def _new_to(model: Model, data: TrainingSet, account: Account) -> TrainingSet:
    """A network is far too right about its own training frames to be calibrated on them.

    An adopted one has not learned from the model's drives; only its few head weights have.
    """
    if model.training["recipe"] == ADOPTED:
        return data
    seen = SeenDrives.of(model.training)
    reasons = {
        drive.name: f"{drive.name} is in the model's training data (as {source}), where its errors "
        "are too small; calibrate on drives that are new to it"
        for drive in data.drives
        if (source := seen.source_of(drive.name, drive.angles))
    }
    new = np.array([drive.name not in reasons for drive in data.drives])[data.drive_numbers]
    account.skip(reasons, int(new.sum()))
    account.count("in the model's training drives", int((~new).sum()))
    return data.only(new)


def _check_direction(predicted: Array, angles: Array, path: Path) -> str | None:
    """Refuses labels that run against the model. Returns a warning if it hardly follows them."""
    if not np.ptp(angles) > 1e-6:
        raise IcnlmError(f"{path}: every frame has the angle {angles[0]:g}; check the steering")
    correlation = metrics.correlation(predicted, angles)
    if correlation < -_CLEAR_CORRELATION:
        raise IcnlmError(
            f"{path}: the model steers against these labels (correlation {correlation:.2f}); "
            "if their sign is reversed, correct --positive, and if the camera mirrors its image, "
            "switch that off"
        )
    if correlation >= _CLEAR_CORRELATION:
        return None
    return (
        f"the model hardly follows these labels (correlation {correlation:.2f}), so "
        "calibrating mostly teaches it to steer straight; go on training with `train --init`"
    )


def _adapt_within(model: Model, frames: SeenFrames, count: int) -> Model:
    return adapt(
        model, frames, assign_folds(frames.drive_numbers, frames.stamps, frames.angles, count)
    )


def _judge(
    models: Sequence[Model], frames: SeenFrames, chosen: Array, steering_ratio: float
) -> tuple[Scores, Array, dict[str, Any]]:
    """The scores, the novelty and the summary, with each frame by its ``chosen`` model."""
    sheet, timeline = ScoreSheet(models[0].margin), frames.timeline
    novelty = np.empty(len(chosen))
    for rows in timeline.stretches(chosen):
        model, own = models[chosen[rows[0]]], frames[rows]
        location, scale, novelty[rows], _ = Interpreter(model)(own.views, vars(own), own.stamps)
        margin = model.margin.mapped(0.0, steering_ratio / model.steering_ratio)
        sheet.add_copulas(margin, location, scale, frames.angles[rows])
    scores = sheet.finish(timeline)
    summary = metrics.summarize(scores) | {
        "bias": float(np.median(scores["angle"] - scores["mean"])),
        "novelty_handovers": timeline.count(timeline.handed_over(novelty > 1)),
    }
    return scores, novelty, summary


def _never_fitted_to(model: Model, data: TrainingSet) -> Array:
    """For each drive. On the others, the model's scores are too good to be compared with."""
    training = model.training
    seen = SeenDrives([*training["drives"], *training.get("calibration", {}).get("drives", [])])
    return np.array([not seen.source_of(drive.name, drive.angles) for drive in data.drives])


def _failure(coverage: float, crps_before: Array, crps_after: Array) -> str | None:
    """A short drive may be one long curve, which reads as an offset."""
    if coverage >= _LEAST_COVERAGE and crps_after.sum() <= _WORSE * crps_before.sum():
        return None
    figures = f"90% intervals cover {coverage:.0%}"
    if len(crps_after):
        figures += f"; CRPS {crps_after.mean():.2f}, from {crps_before.mean():.2f}"
    return (
        f"the calibration does not hold on held-out stretches ({figures}); "
        "keep the earlier model, and calibrate on longer and more varied drives"
    )


def _describe_correction(original: Model, adapted: Model, account: Account) -> dict[str, float]:
    """From the old tire angle to the new, in the new car's wheel degrees."""
    scaled = original.margin.mapped(0.0, adapted.steering_ratio / original.steering_ratio)
    gain = float(np.ptp(adapted.margin.angles) / np.ptp(scaled.angles))
    if not _NOTABLE_GAINS[0] <= gain <= _NOTABLE_GAINS[1]:
        account.warn(
            f"the mean now steers {gain:.2f} times as much, also in bends and back to its lane; "
            "check it with `icnlm simulate` before a planner follows it"
        )
    return {"offset": adapted.margin.straight - gain * scaled.straight, "gain": gain}
