"""The few features that the head gets, from a foreign network's output and its last layer.

Frames are near copies, so the posterior would trust hundreds of features far too much, and take
minutes for them. The head gets the output itself, and as many of the layer's principal components
as lower the error on held-out stretches.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.calibration.adaptation import fit_line

_COMPONENTS = (0, 1, 2, 4, 8, 16)
_WORTHWHILE = 0.95  # of the error with fewer components
_KNOTS = np.linspace(-4.0, 4.0, 33)  # of z
_ERROR_RIDGE = 1.0  # of a component's variance
_DEAD = 1e-8  # of the largest variance


@dataclass(frozen=True, eq=False)
class Readout:
    """For x = (output, layer): the features are ((x - centre) projection, curve(output))."""

    centre: Array
    projection: Array
    knots: Array  # of the output. The curve is linear between them, and flat beyond.
    heights: Array  # z at each
    # (x - centre) errors is the log of the error to expect, relative to the usual one. Each column
    # is fitted without one fold, and the last on all.
    errors: Array
    both_ways: bool  # the mirror image is run too
    straight: float  # [deg] the angle that a mirror leaves as it is

    @property
    def components(self) -> int:
        return int(self.projection.shape[1]) - 1


def fit_scaling(output: Array, angles: Array) -> tuple[float, float]:
    """Offset and gain from an output, in any unit and of either sign, to degrees."""
    centre, spread = float(output.mean()), float(output.std())
    offset, gain = fit_line((output - centre) / spread, angles, (-np.inf, np.inf))
    return offset - gain * centre / spread, gain / spread


def fit_readout(
    values: Array, angles: Array, mirrored: Array, folds: Array, margin: Margin
) -> Readout:
    """``values`` is (n, 1 + p), with the network's output first. ``mirrored`` is the same for the
    mirror images, which are used unless they make the held-out error larger.
    """
    values = values.astype(np.float64)
    offset, gain = fit_scaling(values[:, 0], angles)
    heights = np.unique(np.clip(_KNOTS, margin.z[0], margin.z[-1]))
    knots = (margin.from_z(heights)[0] - offset) / (gain or 1.0)
    order = np.argsort(knots)
    knots, heights = knots[order], heights[order]

    centre = values.mean(axis=0)
    projection, z = _project(values - centre), margin.to_z(angles)

    def design(x: Array) -> Array:
        curve = np.interp(x[:, 0], knots, heights)
        return np.column_stack([np.ones(len(x)), curve, (x - centre) @ projection])

    features, held_out = design(values), folds >= 0

    def answers(count: int, given: Array) -> Array:
        return _held_out_answers(features[:, : 3 + count], z, folds, given[:, : 3 + count])

    kept, lowest = 0, math.inf
    for count in (each for each in _COMPONENTS if each < projection.shape[1]):
        error = np.abs(answers(count, features) - z)[held_out].mean()
        if error < _WORTHWHILE * lowest:
            kept, lowest = count, error

    direct, opposite = (margin.from_z(answers(kept, x))[0] for x in (features, design(mirrored)))
    straight = float(np.median(direct + opposite)) / 2
    averaged = straight + (direct - opposite) / 2
    both_ways = bool((np.abs(averaged - angles) - np.abs(direct - angles))[held_out].mean() <= 0)
    missed = np.abs(margin.to_z(averaged if both_ways else direct) - z)
    errors = projection @ _fit_errors(features[:, 2:], missed, folds)
    return Readout(centre, projection[:, : 1 + kept], knots, heights, errors, both_ways, straight)


def _fit_errors(components: Array, missed: Array, folds: Array) -> Array:
    """Ridge regressions of the error's log. Frames are near copies, so the ridge is strong."""
    logs, columns = np.log(missed + missed.mean() / 2 + 1e-9), []
    for fold in range(folds.max() + 2):
        x, y = components[folds != fold], logs[folds != fold]
        x = x - x.mean(axis=0)
        ridge = _ERROR_RIDGE * len(x) * np.eye(x.shape[1])
        columns.append(np.linalg.solve(x.T @ x + ridge, x.T @ y))
    return np.transpose(columns)


def _project(centred: Array) -> Array:
    """Onto the output, then the components of what it leaves of the layer, each of variance 1."""
    output, count = centred[:, 0], centred.shape[1]
    without_output = np.eye(count)
    without_output[0] -= output @ centred / (output @ output)
    rest = centred - np.outer(output, output @ centred / (output @ output))
    largest = [max(count - _COMPONENTS[-1], 0), count - 1]
    variances, axes = eigh(rest.T @ rest / len(rest), subset_by_index=largest)
    alive = variances > _DEAD * centred.var(axis=0).max()
    components = without_output @ (axes[:, alive] / np.sqrt(variances[alive]))[:, ::-1]
    return np.column_stack([np.eye(count, 1) / output.std(), components])


def _held_out_answers(features: Array, z: Array, folds: Array, given: Array) -> Array:
    """Least squares on the other folds' ``features``, applied to each fold's rows of ``given``."""
    answers = np.empty(len(z))
    for fold in np.unique(folds):
        own = folds == fold
        answers[own] = given[own] @ np.linalg.lstsq(features[~own], z[~own], rcond=None)[0]
    return answers
