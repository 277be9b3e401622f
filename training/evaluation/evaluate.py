"""A model against drives: every frame scored, and the handovers that it would bring."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array, degrees_of, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.handover.doubts import Cause, Observation, PolicySettings, find_doubts
from icnlm_ros.handover.policy import Decision
from icnlm_ros.model.model import Model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.planning import SteeringDensity
from icnlm_ros.prediction import USUAL_WHEELBASE, FrameStatus
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.drives.bags.bag import Bag
from icnlm_ros.training.evaluation.drift import drifts
from icnlm_ros.training.evaluation.runs import ModelRun, RecordedRun, Run, recorded_model
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor, usual_period
from icnlm_ros.training.evaluation.video import OverlayVideo
from icnlm_ros.training.frames.account import Account
from icnlm_ros.training.frames.filters import select_frames
from icnlm_ros.training.frames.loading import choose_drives, load_drives
from icnlm_ros.training.frames.overlap import OverlapWarner
from icnlm_ros.training.frames.stick import averaged, choose_average
from icnlm_ros.training.frames.timeline import Timeline
from icnlm_ros.training.scoring.scores import Predictive, Scores, ScoreSheet
from icnlm_ros.training.survey.lenses import car_of

_OFFSET_DEGREES = 3.0
_FRAME = np.dtype(
    [
        ("run", "i4"),
        ("index", "i4"),
        ("stamp", "i8"),
        ("angle", "f8"),
        ("raw_angle", "f8"),
        ("status", "u1"),
        ("novelty", "f8"),
        ("handover", "?"),
        ("causes", "u1"),  # bit k for Cause k
    ]
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """``frames`` has a record for each labelled frame; ``scores`` has those whose status is OK.

    If no drive has any steering, all frames count, and their angle is NaN.
    """

    model: Model
    runs: list[Run]
    frames: Array
    scores: Scores
    account: Account
    every: int  # k, where every k-th frame was used
    cars: list[CarSettings]  # one for each run
    steering_average: float  # [s] between each ``raw_angle`` and the ``angle`` that is scored
    raw_scores: Scores | None  # against the former, if they differ
    # For each of ``frames``: the forecast's mean, standard deviation and interval in wheel
    # degrees, (frames, 4, distances). They are NaN where a frame has none.
    forecasts: Array

    @property
    def has_steering(self) -> bool:
        return any(run.has_steering for run in self.runs)

    @property
    def uses_speed(self) -> bool:
        """Whether some drive's handovers are those of a supervisor with a speed topic."""
        return any(map(has_speed, self.runs))

    @property
    def unit(self) -> str:
        return degrees_of(max(steering_ratio(run, self.model) for run in self.runs))

    @property
    def good(self) -> Array:
        return self.frames["status"] == FrameStatus.OK

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.frames["run"], self.frames["stamp"])

    def column(self, name: str) -> Array:
        """A score for each labelled frame, NaN where there is none."""
        values = np.full(len(self.frames), np.nan)
        values[self.good] = self.scores[name]
        return values

    @cached_property
    def speeds(self) -> Array:
        """Each frame's logged speed, or the assumed one in a drive that logs none, or NaN."""
        by_run = self.timeline.by_drive(self.frames["index"], len(self.runs))
        return np.concatenate(
            [
                run.labels.speeds[own]
                if has_speed(run)
                else np.full(len(own), car.assume_speed or np.nan)
                for run, car, own in zip(self.runs, self.cars, by_run, strict=True)
            ]
        )

    @cached_property
    def curvature_gains(self) -> Array:
        """Each frame's curvature in 1/m for a wheel degree."""
        gains = [
            tire_radians_per_wheel_degree(steering_ratio(run, self.model)) / _wheelbase(car)
            for run, car in zip(self.runs, self.cars, strict=True)
        ]
        return np.array(gains)[self.frames["run"]]

    @cached_property
    def sideways_gains(self) -> Array:
        """Each frame's m/s^2 sideways for a wheel degree. NaN with no logged or assumed speed."""
        return np.square(self.speeds) * self.curvature_gains

    @cached_property
    def drift(self) -> Array:
        """For each frame, how many metres to the left following the mean would lead, or NaN."""
        accelerations = self.sideways_gains * (self.column("mean") - self.frames["angle"])
        columns = self.frames["stamp"], accelerations
        by_run = (self.timeline.by_drive(each, len(self.runs)) for each in columns)
        return np.concatenate(list(map(drifts, *by_run)))


class _Targets(NamedTuple):
    """What one run's frames are scored against."""

    keep: Array
    angles: list[Array]  # wheel degrees; if they are averaged, the raw ones follow


def _wheel_angles(run: Run, model: Model) -> Array:
    return run.labels.angles * run.labels.vehicle.to_wheel(steering_ratio(run, model))


def has_speed(run: Run) -> bool:
    return bool(np.isfinite(run.labels.speeds).any())


def _wheelbase(car: CarSettings) -> float:
    return car.wheelbase or USUAL_WHEELBASE


def _supervisor(run: Run, car: CarSettings, every: int) -> Callable[[int, Any], Decision]:
    """From a frame's index and prediction to the decision, at the drive's speed if it logs one."""
    labels, logged = run.labels, has_speed(run)
    supervisor = OfflineSupervisor(
        usual_period(labels.stamps) * every, _wheelbase(car), run.source.may_pause
    )

    def decide(index: int, prediction: Any) -> Decision:
        speed = float(labels.speeds[index]) if logged else None
        return supervisor.observe(int(labels.stamps[index]), prediction, speed)

    return decide


def steering_ratio(run: Run, model: Model) -> float:
    """Of the car that drove, where that is known."""
    return run.labels.vehicle.steering_ratio or model.steering_ratio


def evaluate(
    pipeline: Pipeline, paths: Sequence[Path], settings: Settings, cache: Path, use: str = "auto"
) -> Evaluation:
    """``use`` chooses between a bag's ``recorded`` distributions and its ``images``."""
    model, account = pipeline.model, Account()
    runs = _open_runs(pipeline, paths, settings, cache, use, account)
    overlap = OverlapWarner(model.provenance, account)
    has_steering, every = any(run.has_steering for run in runs), settings.filters.every or 1
    given = settings.filters.steering_average
    seconds = choose_average(
        model.steering_average or None if given is None else given,
        ((_wheel_angles(r, model) / steering_ratio(r, model), r.labels.stamps) for r in runs),
    )
    targets = []
    for run in runs:
        labels, raw = run.labels, _wheel_angles(run, model)
        overlap.check(labels.name, labels.angles)
        angles = averaged(raw, labels.stamps, seconds)
        filtered = angles if has_steering else np.zeros(len(angles))
        keep = select_frames(labels.name, filtered, labels.speeds, settings.filters, account)
        targets.append(_Targets(keep, [angles, raw] if seconds else [raw]))
    sheets, parts = [ScoreSheet(model.margin) for _ in targets[0].angles], []
    cars = [car_of(run.source, settings, model, account) for run in runs]
    if any(has_speed(run) and not car.wheelbase for run, car in zip(runs, cars, strict=True)):
        assumed = USUAL_WHEELBASE
        _log.info("a wheelbase of %g m is assumed; give the car's as --wheelbase", assumed)
    followed = _follow_all(pipeline, runs, cars, targets, every)
    for records, ahead, own in progress(followed, "predicting", "drives", total=len(runs)):
        parts.append((records, ahead))
        for sheet, more in zip(sheets, own, strict=True):
            sheet.extend(more)
    frames, forecasts = map(np.concatenate, zip(*parts, strict=True))
    good = frames[frames["status"] == FrameStatus.OK]
    if not len(good):
        causes = "; ".join([f"{len(frames)} bad frames", account.summary(), *account.warnings[:2]])
        raise IcnlmError(f"{paths[0]}: no labelled frame has a distribution to score ({causes})")
    scores, *raw_scores = (sheet.finish(Timeline(good["run"], good["stamp"])) for sheet in sheets)
    by_run = scores.timeline.by_drive(scores["angle"] - scores["mean"], len(runs))
    for run, residuals in zip(runs, by_run, strict=True):
        if len(residuals) > 100 and abs(bias := np.median(residuals)) > _OFFSET_DEGREES:
            account.warn(
                f"{run.labels.name}: the true angle lies {bias:+.1f} "
                f"{degrees_of(steering_ratio(run, model))} from "
                "the prediction (median); the sensor may be off zero, or the camera turned, so "
                "run `icnlm info --check` on it"
            )
    raw_score = next(iter(raw_scores), None)
    return Evaluation(
        model, runs, frames, scores, account, every, cars, seconds, raw_score, forecasts
    )


def film(evaluation: Evaluation, video: OverlayVideo) -> None:
    """Go through the drives again, with their whole frames."""
    for run, car in zip(
        progress(evaluation.runs, "filming", "drives"), evaluation.cars, strict=True
    ):
        labels, ratio = run.labels, steering_ratio(run, evaluation.model)
        tire_angles = np.radians(_wheel_angles(run, evaluation.model) / ratio)
        decide, geometry = _supervisor(run, car, evaluation.every), Geometry.of(car)
        for index, prediction, rgb in run.with_frames():
            stamp, decision = int(labels.stamps[index]), decide(index, prediction)
            video.add(stamp, rgb, prediction, decision, tire_angles[index], labels.name, geometry)


def _open_runs(
    pipeline: Pipeline,
    paths: Sequence[Path],
    settings: Settings,
    cache: Path,
    use: str,
    account: Account,
) -> list[Run]:
    model = pipeline.model
    runs: list[Run] = []
    to_predict, skipped = [], {}
    for drive in choose_drives(paths, settings, account):
        try:
            if isinstance(drive, Bag) and _prefers_recorded(drive, model, use):
                runs.append(run := RecordedRun(drive, model))
                _log.info("%s: scoring the distributions that perception has published", drive.name)
                if others := run.model_ids - {model.model_id}:
                    account.warn(
                        f"{drive.name}: recorded by another model, {', '.join(others)}; "
                        "give --use images to score this one"
                    )
                for note in drive.notes:
                    account.warn(f"{drive.name}: {note}")
            elif use == "recorded":
                raise MissingOptionError(f"{drive.path}: only a bag holds recorded distributions")
            else:
                to_predict.append(drive)
        except MissingOptionError:
            raise
        except IcnlmError as error:
            skipped[drive.name] = drive.explain(error)
    account.skip(skipped, len(runs) + len(to_predict))
    cached = load_drives(to_predict, model.preprocessing, settings.filters.every, cache, account)
    sources = {drive.name: drive for drive in to_predict}
    return runs + [ModelRun(drive, pipeline, sources[drive.name]) for drive in cached]


def _prefers_recorded(bag: Bag, model: Model, use: str) -> bool:
    """By default, where this model made the distributions or there are no images to run it on."""
    if use != "auto":
        return use == "recorded"
    recorded = recorded_model(bag)
    return recorded is not None and (recorded == model.model_id or not bag.cameras())


def _follow_all(
    pipeline: Pipeline,
    runs: list[Run],
    cars: list[CarSettings],
    targets: list[_Targets],
    every: int,
) -> Iterator[tuple[Array, Array, list[ScoreSheet]]]:
    """A drive to each core. Neither a GPU nor an open bag can be shared with a fork."""

    def follow(number: int) -> tuple[Array, Array, list[ScoreSheet]]:
        decide = _supervisor(runs[number], cars[number], every)
        return _follow(number, runs[number], pipeline.model, targets[number], decide)

    shareable = pipeline.on_cpu and all(isinstance(run, ModelRun) for run in runs)
    workers = count_workers(len(runs)) if shareable else 0
    with closing(ordered_map(follow, range(len(runs)), workers)) as results:
        yield from results


def _follow(
    number: int, run: Run, model: Model, targets: _Targets, decide: Callable[[int, Any], Decision]
) -> tuple[Array, Array, list[ScoreSheet]]:
    """One drive through the policy. Frames without a label count for the handovers too."""
    labels, ratio, (keep, angles) = run.labels, steering_ratio(run, model), targets
    sheets, records = [ScoreSheet(model.margin) for _ in angles], []
    distances = len(model.forecast.distances) if model.forecast else 0
    forecasts = np.full((len(keep), 4, distances), np.nan, np.float32)
    for index, prediction in run.predictions():
        stamp = labels.stamps[index]
        decision, seen = decide(index, prediction), Observation.of(prediction, 0.0)
        if not keep[index]:
            continue
        status = prediction.status
        if status == FrameStatus.OK:
            try:
                SteeringDensity(prediction)  # a recording can hold anything
                if Cause.INVALID_INPUT in find_doubts(seen, PolicySettings()):
                    raise IcnlmError("its statistics are not valid")
                predictive = Predictive.from_message(prediction, ratio)
                for sheet, each in zip(sheets, angles, strict=True):
                    sheet.add(predictive, each[index])
                if ahead := prediction.forecast:
                    own = [ahead.mean, np.sqrt(ahead.variance), ahead.lower, ahead.upper]
                    forecasts[index] = np.array(own) / tire_radians_per_wheel_degree(ratio)
            except IcnlmError:
                status = FrameStatus.UNKNOWN
        causes = sum(1 << cause for cause in decision.causes) if decision.requested else 0
        both = angles[0][index], angles[-1][index]
        records.append(
            (number, index, stamp, *both, status, seen.novelty, decision.requested, causes)
        )
    frames = np.array(records, _FRAME)
    return frames, forecasts[frames["index"]], sheets
