"""``icnlm calibrate``: fitting a model's head, checks and limits to drives that are new to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.intake import Sample
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.checks import Checks
from icnlm_ros.model.folder import check_destination, load_model, read_attachments
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import Frames, project
from icnlm_ros.model.interpreter import Interpreter
from icnlm_ros.model.model import Model
from icnlm_ros.model.provenance import CalibrationRecord
from icnlm_ros.model.regression_head import GAIN, OFFSET, RegressionHead
from icnlm_ros.settings import CarSettings, FilterSettings, Settings
from icnlm_ros.training.commands.steps import choose_features, survey_drives
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.frames.ahead import with_assumed
from icnlm_ros.training.data.frames.folds import choose_cheap_folds
from icnlm_ros.training.data.frames.loading import load_labelled
from icnlm_ros.training.data.frames.overlap import SeenDrives
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.survey.lenses import another_lens
from icnlm_ros.training.data.synthetic.views import View
from icnlm_ros.training.fitting.assembly import fit_model, publish
from icnlm_ros.training.fitting.checks_fit import fit_checks, novelty_of
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_fit import HeadPrior
from icnlm_ros.training.fitting.head_priors import next_head, with_features
from icnlm_ros.training.fitting.network_outputs import MOST_FRAMES, SeenFrames
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.scoring.scores import Scores, ScoreSheet
from icnlm_ros.training.recipes import RECIPES, choose_heading

_CLEAR_CORRELATION = 0.3
_NOTABLE_GAINS = (0.7, 1.4)
_POSSIBLE_GAINS = (0.25, 4.0)  # a confusion of tire and wheel gives about 1/15 or 15
_LEAST_COVERAGE, _WORSE = 0.75, 1.1


@notes.collect()
def calibrate_model(
    folder: Path, paths: Sequence[Path], out: Path, settings: Settings, cache: Path
) -> CalibrationRecord:
    """Save the updated model, and return what has changed."""
    check_destination(out)
    original, attachments = load_model(folder), read_attachments(folder)
    drives, car = survey_drives(paths, settings, cache, original)
    preprocessing = _aimed(original, car)
    filters = settings.filters.filled_from(
        FilterSettings(steering_average=original.steering_average or None)
    )
    data = load_labelled(drives, preprocessing, filters, cache, original.steering_ratio)
    data = _new_to(original, data).thinned(MOST_FRAMES)
    folds, budget = choose_cheap_folds(data), settings.train.false_alarms_per_hour
    rows, ratio = np.flatnonzero(folds >= 0), data.steering_ratio
    seen, folds = SeenFrames.of(original.network, data, rows), folds[rows]
    frames = seen.for_head(original)

    factor = ratio / original.steering_ratio
    head, margin = next_head(original, frames), original.margin.mapped(0.0, factor)
    head = replace(head, unit=factor * head.unit)
    centres = head.centre(head.observe(margin, project(frames.features, head.directions), frames))
    unrelated = _check_direction(centres, seen.angles, paths[0])
    with threadpool_limits(1):
        if head.directions.shape[1] == 1:
            answer = head.directions[:, 0]
            head = with_features(head, choose_features(original.network, answer, data, car))
        # A starter's checks know no road, and format 1 has none.
        has_checks = isinstance(original.checks, Checks) and not original.uncalibrated
        earlier = cast(Checks, original.checks) if has_checks else None
        checks, novelty = _fit_checks(seen, frames, folds, car, budget, earlier)
        speeds = with_assumed(data.speeds, data.drive_numbers, car.assume_speed)[rows]
        held_out = HeldOut(frames, seen.angles, seen.timeline, folds, novelty, speeds)
        backbone = replace(
            original,
            preprocessing=preprocessing,
            steering_ratio=ratio,
            car=car,
            checks=checks,
            provenance=replace(original.provenance, false_alarms_per_hour=budget),
        )
        prior = HeadPrior(head, margin, _forecast_for(original, car), other_labels=True)
        model, fitted = fit_model(backbone, prior, held_out, settings)
        unchanged, earlier_novelty = _score(original, seen, ratio)
    before, after = _summary(unchanged, earlier_novelty), _summary(fitted.scores, novelty)
    failure = _failure(after["coverage_90"], before["crps"], after["crps"])
    offset, gain = _correction(cast(RegressionHead, fitted.head))
    record = CalibrationRecord(
        data=data.describe(),
        earlier_drives=original.provenance.calibration_drives,
        source=original.model_id,
        offset=offset,
        gain=gain,
        before=before,
        after=after,
    )
    unfit = list(filter(None, [unrelated, _wrong_unit(gain), failure]))
    findings = {key: [*unfit, *model.diagnostics[key]] for key in ("warnings", "unfit")}
    provenance, diagnostics = model.provenance.calibrated(record), {**model.diagnostics, **findings}
    publish(replace(model, provenance=provenance, diagnostics=diagnostics), out, attachments)
    return record


def _aimed(model: Model, car: CarSettings) -> Preprocessing:
    """Return the preprocessing, with a starter's fixed view aimed for what is now known.

    Any other network has learned from frames as they were cut, and must go on seeing those.
    """
    own, geometry = model.preprocessing, Geometry.of(car)
    heading = choose_heading(car, own.crop[0])
    if model.provenance.starter and model.provenance.view and geometry is not None:
        view = View(**model.provenance.view)
        recipe = replace(RECIPES["default"], geometry=geometry, view=view, heading=heading)
        return replace(recipe.preprocessing(own.aspect_ratio), health_period=own.health_period)
    if text := another_lens(car, model.car):
        notes.warn(f"{text}; `icnlm train --init` adapts the network to it")
    return replace(own, heading=heading)


def _forecast_for(model: Model, car: CarSettings) -> ForecastHead | None:
    """Scale the forecast's distances, since a higher camera sees the same rows further away."""
    if not (model.forecast and car.camera_height and model.car.camera_height):
        return model.forecast
    factor = car.camera_height / model.car.camera_height
    return replace(model.forecast, distances=tuple(factor * d for d in model.forecast.distances))


def _new_to(model: Model, data: TrainingSet) -> TrainingSet:
    """Leave out the drives that the network has trained on, or that the posterior has counted."""
    provenance, has_posterior = model.provenance, isinstance(model.head, RegressionHead)
    trained = [] if provenance.network else provenance.training_drives
    counted = [*provenance.data.drives, *provenance.calibration_drives] * has_posterior
    kinds = (
        (SeenDrives(counted), "was fitted to", "and would count it twice"),
        (SeenDrives(trained), "has trained on", "so its errors there are too small"),
    )
    reasons = {
        drive.name: f"the model {how} {drive.name} (as {source}), {harm}; calibrate on drives "
        "that are new to it"
        for seen, how, harm in kinds
        for drive in data.drives
        if (source := seen.source_of(drive.name, drive.angles))
    }
    new = np.array([drive.name not in reasons for drive in data.drives])[data.drive_numbers]
    notes.skip_drives(reasons, int(new.sum()))
    notes.drop_frames("in drives that the model has seen", int((~new).sum()))
    return data.only(new)


def _check_direction(predicted: Array, angles: Array, path: Path) -> str | None:
    """Refuse labels that run against the model, and warn if it hardly follows them."""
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


def _fit_checks(
    seen: SeenFrames,
    frames: Frames,
    folds: Array,
    car: CarSettings,
    budget: float,
    earlier: Checks | None,
) -> tuple[Checks, Array]:
    """Fit the checks, and return them with each frame's out-of-fold novelty."""
    columns = seen.image_stats, frames.distance, frames.log_error, seen.offset[:, 0]

    def fit(rows: Array) -> Checks:
        timeline = Timeline(seen.drive_numbers[rows], seen.stamps[rows])
        image_stats, distance, log_error, offset = (each[rows] for each in columns)
        return fit_checks(image_stats, distance, log_error, offset, timeline, car, budget, earlier)

    novelty = np.empty(len(folds))
    for own in (folds == fold for fold in np.unique(folds)):
        novelty[own] = novelty_of(fit(~own), *(each[own] for each in columns))
    return fit(folds >= 0), novelty


def _score(model: Model, seen: SeenFrames, steering_ratio: float) -> tuple[Scores, Array]:
    """Return the unchanged model's scores and novelty, in a car of this steering ratio."""
    margin = model.margin.mapped(0.0, steering_ratio / model.steering_ratio)
    sheet, novelty = ScoreSheet(margin), np.empty(len(seen.angles))
    for rows in seen.timeline.stretches(seen.drive_numbers):
        interpret, estimates = Interpreter(model), []
        for row in np.arange(len(novelty))[rows].tolist():
            own = seen[row : row + 1]
            sample = Sample(np.empty(0), own.glances[0], own.image_stats[0])
            estimate, found = interpret(sample, vars(own), own.stamps.item())
            estimates.append(estimate[:2])
            novelty[row] = found.novelty
        location, scale = np.transpose(estimates)
        sheet.add_copulas(margin, location, scale, seen.angles[rows])
    return sheet.finish(seen.timeline), novelty


def _summary(scores: Scores, novelty: Array) -> dict[str, Any]:
    return metrics.summarize(scores) | {
        "bias": float(np.median(scores["angle"] - scores["mean"])),
        "novelty_handovers": scores.timeline.count(scores.timeline.handed_over(novelty > 1)),
    }


def _wrong_unit(gain: float) -> str | None:
    if _POSSIBLE_GAINS[0] <= gain <= _POSSIBLE_GAINS[1]:
        return None
    return (
        f"these labels steer {gain:.2g} times as much as the model, which usually means a wrong "
        "unit; check --angle-unit, --steering-ratio and --full-lock"
    )


def _failure(coverage: float, crps_before: float, crps_after: float) -> str | None:
    """Warn if the calibration does not hold, as when one long bend passes for an offset."""
    if coverage >= _LEAST_COVERAGE and crps_after <= _WORSE * crps_before:
        return None
    return (
        f"the calibration does not hold on held-out stretches (90% intervals cover {coverage:.0%}; "
        f"CRPS {crps_after:.2f}, from {crps_before:.2f}); keep the earlier model, and calibrate "
        "on longer and more varied drives"
    )


def _correction(head: RegressionHead) -> tuple[float, float]:
    """Return the offset and the gain from the old angle to the new, in the new wheel degrees."""
    old, new = head.prior.mean, head.posterior.mean
    gain = math.exp(new[GAIN] - old[GAIN])
    if not _NOTABLE_GAINS[0] <= gain <= _NOTABLE_GAINS[1]:
        notes.warn(
            f"the mean now steers {gain:.2f} times as much, also in bends and back to its lane; "
            "check it with `icnlm simulate` before a planner follows it"
        )
    return float(head.unit * (new[OFFSET] - gain * old[OFFSET])), gain
