"""Evaluating a model on drives: each frame's scores, and the handovers that it would ask for."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import NANOSECONDS, Array, degrees_of, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.model.model import Model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import USUAL_WHEELBASE, FrameStatus
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.notes import Notes
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.data.drives.bags.bag import Bag
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.filters import select_frames, skip_if_damaged
from icnlm_ros.training.data.frames.loading import choose_drives, load_drives
from icnlm_ros.training.data.frames.overlap import OverlapWarner
from icnlm_ros.training.data.frames.stick import averaged, choose_average
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters, use_speed_topic
from icnlm_ros.training.data.survey.lenses import car_of
from icnlm_ros.training.evaluation.drift import drifts
from icnlm_ros.training.evaluation.following import Followed, Supervision, Targets, follow
from icnlm_ros.training.evaluation.handovers import Decisions, Handover
from icnlm_ros.training.evaluation.runs import (
    ModelRun,
    RecordedRun,
    Run,
    recorded_model,
)
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor
from icnlm_ros.training.evaluation.video import OverlayVideo
from icnlm_ros.training.fitting.scoring.scores import Scores, ScoreSheet

_OFFSET_DEGREES = 3.0
_MOST_DENSITIES = 20_000  # which take 16 MB
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An evaluation's results. ``frames`` has a record for each frame that passes the filters.

    ``scores`` covers those with a distribution and a label, or all with a distribution if no drive
    has any steering.
    """

    model: Model
    runs: list[Run]
    frames: Array
    scores: Scores
    notes: Notes
    cars: list[CarSettings]  # one for each run
    steering_average: float  # [s] between each ``raw_angle`` and the ``angle`` that is scored
    raw_scores: Scores | None  # against the former, if they differ
    # For each of ``frames``: the forecast's mean, standard deviation and interval in wheel
    # degrees, (frames, 4, distances). They are NaN where a frame has none.
    forecasts: Array
    densities: Array  # of some of the frames, as following.DENSITY
    # One item for each run.
    decisions: list[Decisions]
    handovers: list[list[Handover]]
    recorded: list[bool]  # whether those are the vehicle's own
    knows_speed: list[bool]  # whether they are worked out at the logged speed
    parameters: VehicleParameters | None

    @cached_property
    def has_steering(self) -> bool:
        return any(run.has_steering for run in self.runs)

    @cached_property
    def good(self) -> Array:
        """A mask of the frames that are in ``scores``."""
        return _are_scored(self.frames, self.has_steering)

    @cached_property
    def seconds(self) -> Array:
        """Each frame's time since the beginning of its drive."""
        began = np.array([run.began for run in self.runs])[self.frames["run"]]
        return (self.frames["stamp"] - began) / NANOSECONDS

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.frames["run"], self.frames["stamp"])

    def column(self, name: str) -> Array:
        """Return one score for each frame, with NaN where there is none."""
        values = np.full(len(self.frames), np.nan)
        values[self.good] = self.scores[name]
        return values

    @cached_property
    def speeds(self) -> Array:
        """Each frame's logged speed, or the assumed one in a drive that logs none, or NaN."""
        by_run, speeds = self.timeline.by_drive(self.frames["index"], len(self.runs)), []
        for run, car, own in zip(self.runs, self.cars, by_run, strict=True):
            assumed = np.full(len(own), car.assume_speed or np.nan)
            speeds.append(run.speeds[own] if run.has_speed else assumed)
        return np.concatenate(speeds)

    @cached_property
    def curvature_gains(self) -> Array:
        """Each frame's curvature in 1/m for a wheel degree."""
        gains = [
            tire_radians_per_wheel_degree(run.steering_ratio) / (car.wheelbase or USUAL_WHEELBASE)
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


def _are_scored(frames: Array, has_steering: bool) -> Array:
    return (frames["status"] == FrameStatus.OK) & (
        np.isfinite(frames["angle"]) | (not has_steering)
    )


@notes.collect()
def evaluate(
    pipeline: Pipeline,
    paths: Sequence[Path],
    settings: Settings,
    cache: Path,
    use: str = "auto",
    parameters: VehicleParameters | None = None,
) -> Evaluation:
    """Evaluate a model. ``use`` chooses a bag's ``recorded`` distributions or its ``images``.

    With the vehicle's ``parameters``, the handovers are worked out even if the bag has its own.
    """
    model = pipeline.model
    drives = choose_drives(paths, settings)
    use_speed_topic(drives, parameters)
    runs = _open_runs(pipeline, drives, settings, cache, use)
    has_steering, every = any(run.has_steering for run in runs), settings.filters.every or 1
    seconds, targets = _choose_targets(runs, model, settings)
    cars = [car_of(run.source, settings, model) for run in runs]
    if any(run.has_speed and not car.wheelbase for run, car in zip(runs, cars, strict=True)):
        _log.info("a wheelbase of %g m is assumed; give the car's as --wheelbase", USUAL_WHEELBASE)
    supervisions = [
        _supervision(run, car, model, every, use, parameters)
        for run, car in zip(runs, cars, strict=True)
    ]
    sheets, parts = [ScoreSheet(model.margin) for _ in targets[0].angles], []

    stride = -(-sum(len(run.stamps) for run in runs) // _MOST_DENSITIES) or 1

    def follow_one(number: int) -> Followed:
        return follow(number, runs[number], model, targets[number], supervisions[number], stride)

    can_fork = pipeline.on_cpu and all(isinstance(run, ModelRun) for run in runs)  # no open bag
    workers = count_workers(len(runs)) if can_fork else 0
    with closing(ordered_map(follow_one, range(len(runs)), workers)) as followed:
        for part in progress(followed, "predicting", "drives", total=len(runs)):
            parts.append(part._replace(sheets=[]))
            for sheet, more in zip(sheets, part.sheets, strict=True):
                sheet.extend(more)
    frames = np.concatenate([part.frames for part in parts])
    if not len(good := frames[_are_scored(frames, has_steering)]):
        noted = notes.current()
        causes = "; ".join([f"{len(frames)} bad frames", noted.summary(), *noted.warnings[:2]])
        raise IcnlmError(f"{paths[0]}: no labelled frame has a distribution to score ({causes})")
    scores, *raw_scores = (sheet.finish(Timeline(good["run"], good["stamp"])) for sheet in sheets)
    _warn_of_offsets(runs, scores)
    return Evaluation(
        model=model,
        runs=runs,
        frames=frames,
        scores=scores,
        notes=notes.current(),
        cars=cars,
        steering_average=seconds,
        raw_scores=next(iter(raw_scores), None),
        forecasts=np.concatenate([part.forecasts for part in parts]),
        densities=np.concatenate([part.densities for part in parts]),
        decisions=[part.decisions for part in parts],
        handovers=[part.handovers for part in parts],
        recorded=[each.supervisor is None for each in supervisions],
        knows_speed=[each.knows_speed for each in supervisions],
        parameters=parameters,
    )


def _choose_targets(
    runs: list[Run], model: Model, settings: Settings
) -> tuple[float, list[Targets]]:
    """Return the seconds over which the labels are averaged, and each run's targets."""
    overlap, seconds = OverlapWarner(model.provenance), settings.filters.steering_average
    if seconds is None:
        seconds = choose_average(
            model.steering_average or None,
            ((r.angles * r.to_wheel / r.steering_ratio, r.stamps) for r in runs),
        )
    has_steering, targets = any(run.has_steering for run in runs), []
    for run in runs:
        raw = run.angles * run.to_wheel
        overlap.check(run.name, run.angles)
        angles = averaged(raw, run.stamps, seconds)
        filtered = angles if has_steering else np.zeros(len(angles))
        scored = select_frames(run.name, filtered, run.speeds, settings.filters)
        with notes.collect():  # these frames were counted above
            keep = select_frames(run.name, np.nan_to_num(angles), run.speeds, settings.filters)
        targets.append(Targets(keep, scored, [angles, raw] if seconds else [raw]))
    return seconds, targets


def _supervision(
    run: Run,
    car: CarSettings,
    model: Model,
    every: int,
    use: str,
    parameters: VehicleParameters | None,
) -> Supervision:
    """Use the vehicle's recorded decisions, unless the user asks what else would have happened."""
    recorded, source, name = run.recorded_decisions(), run.source, run.name
    if recorded and isinstance(source, Bag):
        is_own = isinstance(run, RecordedRun) or recorded_model(source) in (None, model.model_id)
        if is_own and use != "images" and parameters is None:
            return Supervision(None, recorded, False)
        _log.info("%s: its handovers are worked out anew, in the place of those it recorded", name)
    knows_speed = run.has_speed and (parameters is None or bool(parameters.speed_topic))
    if parameters and parameters.speed_topic and not run.has_speed:
        notes.warn(
            f"{name}: has no speed, so its handovers are those of a supervisor with no "
            "speed_topic; name the speed with --speed"
        )
    may_pause = source.may_pause or len(source.stretches) > 1
    wheelbase = car.wheelbase or USUAL_WHEELBASE
    supervisor = OfflineSupervisor(run.period * every, wheelbase, may_pause, parameters)
    return Supervision(supervisor, recorded, knows_speed)


def _warn_of_offsets(runs: list[Run], scores: Scores) -> None:
    by_run = scores.timeline.by_drive(scores["angle"] - scores["mean"], len(runs))
    for run, residuals in zip(runs, by_run, strict=True):
        if len(residuals) > 100 and abs(bias := np.median(residuals)) > _OFFSET_DEGREES:
            notes.warn(
                f"{run.name}: the true angle lies {bias:+.1f} "
                f"{degrees_of(run.steering_ratio)} from "
                "the prediction (median); the sensor may be off zero, or the camera turned, so "
                "run `icnlm info --check` on it"
            )


def film(evaluation: Evaluation, video: OverlayVideo) -> None:
    """Read the drives again, and add their whole frames to the video."""
    runs = progress(evaluation.runs, "filming", "drives")
    for run, car, decisions in zip(runs, evaluation.cars, evaluation.decisions, strict=True):
        tire_angles = np.radians(run.angles * run.to_wheel / run.steering_ratio)
        for index, prediction, rgb in run.with_frames():
            stamp, geometry = int(run.stamps[index]), Geometry.of(car)
            decision = decisions.at(stamp)
            video.add(stamp, rgb, prediction, decision, tire_angles[index], run.name, geometry)


def _open_runs(
    pipeline: Pipeline, drives: Sequence[Drive], settings: Settings, cache: Path, use: str
) -> list[Run]:
    model = pipeline.model
    runs: list[Run] = []
    to_predict, skipped = [], dict[str, str]()
    for drive in drives:
        with skip_if_damaged(drive, skipped):
            if isinstance(drive, Bag) and _prefers_recorded(drive, model, use):
                runs.append(run := RecordedRun(drive, model))
                _log.info("%s: scoring the distributions that perception has published", drive.name)
                if others := run.model_ids - {model.model_id}:
                    notes.warn(
                        f"{drive.name}: recorded by another model, {', '.join(others)}; "
                        "give --use images to score this one"
                    )
                for note in drive.notes:
                    notes.warn(f"{drive.name}: {note}")
            elif use == "recorded":
                raise MissingOptionError(f"{drive.path}: only a bag holds recorded distributions")
            else:
                to_predict.append(drive)
    notes.skip_drives(skipped, len(runs) + len(to_predict))
    cached = load_drives(to_predict, model.preprocessing, settings.filters.every, cache)
    sources = {drive.name: drive for drive in to_predict}
    return runs + [ModelRun(drive, pipeline, sources[drive.name]) for drive in cached]


def _prefers_recorded(bag: Bag, model: Model, use: str) -> bool:
    """Tell whether to score a bag's own distributions: by default this model's, or all it has."""
    if use != "auto":
        return use == "recorded"
    recorded = recorded_model(bag)
    return recorded is not None and (recorded == model.model_id or not bag.cameras())
