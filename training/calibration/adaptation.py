"""Fitting a finished model to other drives. Its network and its head stay as they are.

Minutes of driving are a few dozen independent observations. They fit an offset, a gain and the
scale's level; fitting the weights of the scale's clues too did worse on held-out stretches.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats import Recalibrations
from icnlm_ros.model.folder import Model
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.reading import Calibration, Frames, Reader
from icnlm_ros.training.calibration.checks_fit import fit_checks
from icnlm_ros.training.calibration.frozen import SeenFrames
from icnlm_ros.training.calibration.novelty_fit import cross_validated_distance
from icnlm_ros.training.calibration.reading_fit import (
    HELD_LEVEL,
    believe,
    fit_change_time,
    hold_intervals,
)

_GAINS = (0.05, 20.0)
_ORDINARY_ERROR = 0.3  # of the angles' spread; a larger one counts in proportion, not squared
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
    calibration = replace(_calibration_of(model), change_time=fit_change_time(z, timeline))
    seen = Frames(frames.features, log_error, distances, frames.views)
    beliefs = believe([model.head], np.zeros(len(z), int), margin, calibration, seen, timeline)
    earlier = None if model.uncalibrated else model.checks  # a starter's know no road
    return replace(
        model,
        margin=margin,
        calibration=hold_intervals(calibration, margin, *beliefs, z),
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
    """The mean angle that the model gives for each frame as a single image."""
    calibration, log_error = _calibration_of(model), frames.log_error.mean(axis=1)
    seen = Frames(frames.features, log_error, np.ones(len(log_error)), frames.views)
    belief = Reader(model.head, model.margin, calibration).believe(seen, None)
    return calibration.central_angle(model.margin, belief)


def _calibration_of(model: Model) -> Calibration:
    if isinstance(model.calibration, Recalibrations):
        return model.calibration.as_calibration()
    return model.calibration or Calibration()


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
    ends = np.array([1 - HELD_LEVEL, 1 + HELD_LEVEL]) / 2
    share = np.ptp(np.quantile(angles, ends)) / np.ptp(margin.from_z(ndtri(ends))[0])
    return float(np.clip(_NARROWEST_MARGIN * share, _GAINS[0], _GAINS[1] / 2))
