"""The head's features from a foreign network: its output as z, and its principal components."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import least_squares

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin

_COMPONENTS, _ERROR_COMPONENTS = 32, 16  # for the head, and for predicting the error
_LOSS_SCALE = 0.3  # of the angles' spread; beyond it the loss is linear, not quadratic
_KNOTS = np.linspace(-4.0, 4.0, 33)  # of z
_ERROR_RIDGE = 1.0  # of a component's variance
_NEGLIGIBLE = 1e-8  # of the largest variance


@dataclass(frozen=True, eq=False)
class Readout:
    """Maps x = (output, layer) to the features (curve(output), (x - centre) @ projection, 1)."""

    centre: Array
    projection: Array
    knots: Array  # of the output. The curve is linear between them, and flat beyond.
    heights: Array  # z at each knot
    # (x - centre) @ errors predicts the log of the error, relative to the usual error. Each column
    # is fitted without one fold, and the last column on all folds.
    errors: Array
    both_ways: bool  # the mirror image is run too
    straight: float  # [deg] the angle that mirroring leaves unchanged

    @property
    def answer(self) -> Array:
        """The weights that select the network's own z from the features."""
        return np.eye(self.projection.shape[1] + 2)[0]


def fit_scaling(output: Array, angles: Array) -> tuple[float, float]:
    """Fit a robust offset and gain from an output, in any unit and of either sign, to degrees."""
    centre, spread = float(output.mean()), float(output.std())
    design = np.column_stack([np.ones(len(angles)), (output - centre) / spread])
    offset, gain = least_squares(
        lambda line: design @ line - angles,
        [0.0, 1.0],
        lambda _: design,
        loss="soft_l1",
        f_scale=_LOSS_SCALE * np.abs(angles - np.median(angles)).mean() + 1e-6,
    ).x.tolist()
    return offset - gain * centre / spread, gain / spread


def fit_readout(
    values: Array, angles: Array, mirrored: Array, folds: Array, margin: Margin
) -> Readout:
    """Fit the readout to ``values`` of shape (n, 1 + p), whose first column is the output.

    ``mirrored`` holds the values for the mirror images, which are used unless they raise the error.
    """
    values = values.astype(np.float64)
    offset, gain = fit_scaling(values[:, 0], angles)
    heights = np.unique(np.clip(_KNOTS, margin.z[0], margin.z[-1]))
    knots = (margin.from_z(heights)[0] - offset) / (gain or 1.0)
    order = np.argsort(knots)
    knots, heights = knots[order], heights[order]

    direct, opposite = (
        margin.from_z(np.interp(each[:, 0], knots, heights))[0] for each in (values, mirrored)
    )
    straight = float(np.median(direct + opposite)) / 2
    averaged = straight + (direct - opposite) / 2
    both_ways = bool(np.abs(averaged - angles).mean() <= np.abs(direct - angles).mean())
    missed = np.abs(margin.to_z(averaged if both_ways else direct) - margin.to_z(angles))
    centre = values.mean(axis=0)
    projection = _project(values - centre)
    leading = projection[:, : 1 + _ERROR_COMPONENTS]
    errors = leading @ _fit_errors((values - centre) @ leading, missed, folds)
    return Readout(centre, projection, knots, heights, errors, both_ways, straight)


def _fit_errors(components: Array, missed: Array, folds: Array) -> Array:
    """Fit ridge regressions of the log error. The ridge is strong, as frames are near copies."""
    logs, columns = np.log(missed + missed.mean() / 2 + 1e-9), []
    for fold in range(folds.max() + 2):
        x, y = components[folds != fold], logs[folds != fold]
        x = x - x.mean(axis=0)
        ridge = _ERROR_RIDGE * len(x) * np.eye(x.shape[1])
        columns.append(np.linalg.solve(x.T @ x + ridge, x.T @ y))
    return np.transpose(columns)


def _project(centred: Array) -> Array:
    """Return the projection onto the output and the residual's principal components, whitened."""
    output, count = centred[:, 0], centred.shape[1]
    without_output = np.eye(count)
    without_output[0] -= output @ centred / (output @ output)
    rest = centred - np.outer(output, output @ centred / (output @ output))
    largest = [max(count - _COMPONENTS, 0), count - 1]
    variances, axes = eigh(rest.T @ rest / len(rest), subset_by_index=largest)
    alive = variances > _NEGLIGIBLE * centred.var(axis=0).max()
    components = without_output @ (axes[:, alive] / np.sqrt(variances[alive]))[:, ::-1]
    return np.column_stack([np.eye(count, 1) / output.std(), components])
