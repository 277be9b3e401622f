"""The path of the rear axle in the bicycle model, from the steering at a few distances ahead."""

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array

STEPS = 8  # from one distance to the next


def subdivided(values: ArrayLike) -> Array:
    """Interpolate the last axis linearly, with STEPS steps from each value to the next."""
    values = np.asarray(values, np.float64)
    between = values[..., :-1, None] + np.diff(values)[..., None] * (np.arange(STEPS) / STEPS)
    return np.concatenate([between.reshape(*values.shape[:-1], -1), values[..., -1:]], axis=-1)


def curvature_of(tire_angles: Array, wheelbase: float) -> Array:
    """Return tan(angle) / wheelbase in 1/m. Angles are clipped to 1.5 rad, below the pole."""
    return np.tan(np.clip(tire_angles, -1.5, 1.5)) / wheelbase


def poses(distances: Array, curvatures: Array) -> tuple[Array, Array, Array]:
    """Return metres ahead, metres to the left and the heading at closely spaced distances."""
    headings = _integral(distances, curvatures)
    return _integral(distances, np.cos(headings)), _integral(distances, np.sin(headings)), headings


def sideways(distances: Array, curvatures: Array) -> Array:
    """Return the offset to the left in metres that a small change of the curvatures causes."""
    return _integral(distances, _integral(distances, curvatures))


def _integral(distances: Array, values: Array) -> Array:
    steps = np.diff(distances) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), steps.cumsum(axis=-1)], axis=-1)
