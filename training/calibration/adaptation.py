"""Fitting a finished model to other drives. Its network and its head stay as they are.

Minutes of driving are a few dozen independent observations. They fit an offset, a gain and the
scale's level; fitting the weights of the scale's clues too did worse on held-out stretches.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import ndtri

from icnlm_ros.common.units import Array
from icnlm_ros.model import head
from icnlm_ros.model.folder import Model
from icnlm_ros.model.head import Recalibration
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.calibration.checks_fit import fit_checks
from icnlm_ros.training.calibration.frozen import SeenFrames
from icnlm_ros.training.calibration.novelty_fit import cross_validated_distance
from icnlm_ros.training.calibration.recalibration import recall

_GAINS = (0.05, 20.0)
_ORDINARY_ERROR = 0.3  # of the angles' spread; a larger one counts in proportion, not squared
_HELD_LEVEL = 0.9  # of the interval that the scale is set by
_LARGEST_LOG_CHANGE = 8.0
_NARROWEST_MARGIN = 0.6  # of the labels' spread


def adapt(model: Model, frames: SeenFrames, folds: Array) -> Model:
    """With its offset, gain, scale, familiar scenes and checks fitted to these frames.

    The scale is set on errors and distances that were taken from the other folds' fits, as a new
    frame's would be.
    """
    groups = np.diff([*model.scene_distance.starts, len(model.scene_distance.centre)]).tolist()
    scene_distance, distances = cross_validated_distance(frames.views, frames.scene, folds, groups)
    predicted, z = centres(model, frames), np.zeros(len(folds))
    gains = _least_gain(model.margin, frames.angles), _GAINS[1]
    for fold in range(folds.max() + 1):
        own = folds == fold
        line = fit_line(predicted[~own], frames.angles[~own], gains)
        z[own] = model.margin.mapped(*line).to_z(frames.angles[own])
    margin = model.margin.mapped(*fit_line(predicted, frames.angles, gains))

    frames, z = frames[folds >= 0], z[folds >= 0]
    timeline, log_error = frames.timeline, frames.log_error.mean(axis=1)
    location, clues = head.opinion(model.head, margin, frames.features, log_error, distances)
    blind = None if model.sequence is None else log_error
    single, sequence = _hold_intervals(model.recalibration, location, clues, z, blind), None
    if model.sequence is not None:
        recalled = recall(timeline, location, clues)
        sequence = _hold_intervals(model.sequence, recalled.location, recalled.clues, z, blind)
    earlier = None if model.uncalibrated else model.checks  # a starter's know no road
    return replace(
        model,
        margin=margin,
        recalibration=single,
        sequence=sequence,
        scene_distance=scene_distance,
        checks=fit_checks(
            frames.views,
            distances,
            log_error,
            frames.offset[:, 0],
            timeline,
            model.car,
            model.training["false_alarms_per_hour"],
            earlier,
        ),
        distance_limit=1.0,
    )


def centres(model: Model, frames: SeenFrames) -> Array:
    """The median angle that the model gives for each frame as a single image."""
    log_error = frames.log_error.mean(axis=1)
    opinion = head.opinion(
        model.head, model.margin, frames.features, log_error, np.ones(len(log_error))
    )
    location, scale = model.recalibration.apply(*opinion)
    if model.sequence is not None:
        location, _ = head.toward_margin(location, scale, log_error)
    return model.margin.from_z(location)[0]


def fit_line(
    predicted: Array, angles: Array, gains: tuple[float, float] = _GAINS
) -> tuple[float, float]:
    """The offset and the gain that take the predictions nearest to the angles."""
    fitted = least_squares(
        lambda line: line[0] + line[1] * predicted - angles,
        [0.0, np.clip(1.0, *gains)],
        lambda _: np.column_stack([np.ones(len(angles)), predicted]),
        bounds=([-np.inf, gains[0]], [np.inf, gains[1]]),
        loss="soft_l1",
        f_scale=_ORDINARY_ERROR * np.abs(angles - np.median(angles)).mean() + 1e-6,
    )
    return float(fitted.x[0]), float(fitted.x[1])


def _least_gain(margin: Margin, angles: Array) -> float:
    """The gain narrows the margin too, and no interval can be much wider than that."""
    ends = np.array([1 - _HELD_LEVEL, 1 + _HELD_LEVEL]) / 2
    share = np.ptp(np.quantile(angles, ends)) / np.ptp(margin.from_z(ndtri(ends))[0])
    return float(np.clip(_NARROWEST_MARGIN * share, _GAINS[0], _GAINS[1] / 2))


def _hold_intervals(
    correction: Recalibration, location: Array, clues: Array, z: Array, log_error: Array | None
) -> Recalibration:
    """At the level of s where the 90% interval covers 90%.

    ``log_error`` is given for a model that falls back on its margin.
    """

    def changed(by: float) -> Recalibration:
        return replace(correction, log_offset=correction.log_offset + by)

    def excess(by: float) -> float:
        m, s = changed(by).apply(location, clues)
        if log_error is not None:
            m, s = head.toward_margin(m, s, log_error)
        return float(np.quantile(np.abs(z - m) / s, _HELD_LEVEL) - ndtri((1 + _HELD_LEVEL) / 2))

    for end in (-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE):
        if excess(end) * end >= 0:
            return changed(end)
    return changed(brentq(excess, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE, xtol=1e-3))
