"""Run one drive through a model and a supervisor."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.debounce import NOVELTY
from icnlm_ros.handover.doubts import Cause, Observation, PolicySettings, find_doubts
from icnlm_ros.model.distribution import Grid
from icnlm_ros.model.model import Model
from icnlm_ros.planning import SteeringDensity
from icnlm_ros.prediction import UNFAMILIAR_SCENE, FrameStatus
from icnlm_ros.training.evaluation.handovers import Decisions, Handover
from icnlm_ros.training.evaluation.runs import Run
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor
from icnlm_ros.training.fitting.scoring.scores import Predictive, ScoreSheet

FRAME = np.dtype(
    [
        ("run", "i4"),
        ("index", "i4"),
        ("stamp", "i8"),
        ("angle", "f8"),  # NaN without a label
        ("raw_angle", "f8"),
        ("status", "u1"),
        ("novelty", "f8"),
        ("scene", "f4"),  # the score of the check for an unfamiliar scene
        ("mean", "f4"),
        ("lower_90", "f4"),
        ("upper_90", "f4"),
        ("handover", "?"),
        ("causes", "u1"),  # bit k for Cause k
    ]
)
_POINTS = 101  # of a density, evenly spaced between its quantiles 0.001 and 0.999
DENSITY = np.dtype(
    [
        ("run", "i4"),
        ("stamp", "i8"),
        ("angle", "f4"),
        ("angles", "f4", _POINTS),
        ("density", "f4", _POINTS),
    ]
)


class Targets(NamedTuple):
    keep: Array  # masks the frames that count for the handovers
    scored: Array  # masks the frames that are also scored against the angles
    angles: list[Array]  # wheel degrees; if they are averaged, the raw ones follow


class Supervision(NamedTuple):
    supervisor: OfflineSupervisor | None  # if None, the recorded decisions are used
    recorded: Decisions | None  # with a supervisor, these only supply the acknowledgements
    knows_speed: bool


class Followed(NamedTuple):
    frames: Array
    forecasts: Array  # as in an Evaluation
    densities: Array
    sheets: list[ScoreSheet]
    decisions: Decisions
    handovers: list[Handover]


def follow(
    number: int, run: Run, model: Model, targets: Targets, supervision: Supervision, stride: int
) -> Followed:
    """Score a run and find its handovers. The supervisor also sees the filtered-out frames.

    One frame in ``stride`` keeps its density.
    """
    sheets, records = [ScoreSheet(model.margin) for _ in targets.angles], []
    distances = len(model.forecast.distances) if model.forecast else 0
    forecasts = np.full((len(targets.keep), 4, distances), np.nan, np.float32)
    supervisor, recorded, knows_speed = supervision
    decisions = recorded if recorded and not supervisor else Decisions()
    failed_checks, densities = [], []
    for index, prediction in run.predictions():
        stamp = int(run.stamps[index])
        if supervisor:
            speed = float(run.speeds[index]) if knows_speed else None
            acknowledged = bool(recorded and recorded.at(stamp).nominal)
            for each in supervisor.decisions(stamp, prediction, speed, acknowledged):
                decisions.add(*each)
        failed_checks += [(stamp, name) for name, score in prediction.checks.items() if score > 1]
        if not targets.keep[index]:
            continue
        predictive, status = _as_predictive(prediction, run.steering_ratio)
        shown: tuple[float, ...] = (np.nan,) * 3
        if predictive and predictive.grid:
            lower, upper = np.interp([0.05, 0.95], predictive.grid.cdf, predictive.grid.angles)
            shown = predictive.mean, lower, upper
            if not index % stride:
                densities.append(
                    (number, stamp, targets.angles[0][index], *_resampled(predictive.grid))
                )
        if predictive and targets.scored[index]:
            for sheet, angles in zip(sheets, targets.angles, strict=True):
                sheet.add(predictive, angles[index])
            if ahead := prediction.forecast:
                own = [ahead.mean, np.sqrt(ahead.variance), ahead.lower, ahead.upper]
                forecasts[index] = np.array(own) / tire_radians_per_wheel_degree(run.steering_ratio)
        both = targets.angles[0][index], targets.angles[-1][index]
        scores = prediction.novelty, prediction.checks.get(UNFAMILIAR_SCENE, 0.0)
        records.append((number, index, stamp, *both, status, *scores, *shown, False, 0))
    frames = np.array(records, FRAME)
    # A recorded decision follows its frame by the time that the nodes take.
    delay = 0 if supervisor else round(run.period * NANOSECONDS / 2)
    for frame in frames:
        if (decision := decisions.at(frame["stamp"] + delay)).requested:
            frame["handover"], frame["causes"] = True, sum(1 << cause for cause in decision.causes)
    handovers = list(_handovers(run, decisions, failed_checks))
    return Followed(
        frames,
        forecasts[frames["index"]],
        np.array(densities, DENSITY),
        sheets,
        decisions,
        handovers,
    )


def _resampled(grid: Grid) -> tuple[Array, Array]:
    low, high = np.interp([0.001, 0.999], grid.cdf, grid.angles)
    angles = np.linspace(low, high, _POINTS)
    return angles, np.interp(angles, grid.angles, grid.density)


def _as_predictive(prediction: Any, ratio: float) -> tuple[Predictive | None, int]:
    """Validate a prediction, and return its distribution in wheel degrees and its status."""
    if prediction.status != FrameStatus.OK:
        return None, prediction.status
    try:
        SteeringDensity(prediction)
    except IcnlmError:
        return None, FrameStatus.UNKNOWN
    if Cause.INVALID_INPUT in find_doubts(Observation.of(prediction, 0.0), PolicySettings()):
        return None, FrameStatus.UNKNOWN
    return Predictive.from_message(prediction, ratio), FrameStatus.OK


def _handovers(run: Run, decisions: Decisions, checks: list[tuple[int, str]]) -> Iterator[Handover]:
    for start, end in run.stretches():
        for handover in decisions.handovers(start, end):
            first = handover.start - NANOSECONDS // 2  # a check fires before its handover does
            if handover.causes & set(NOVELTY):
                handover.checks = {name for stamp, name in checks if first <= stamp < handover.end}
            yield handover
