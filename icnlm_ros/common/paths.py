"""Paths from the steering at a few distances, as a bicycle's rear wheel drives them."""

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array

STEPS = 8  # from one distance to the next


def subdivided(values: ArrayLike) -> Array:
    """The last axis with STEPS straight steps from each value to the next."""
    values = np.asarray(values, np.float64)
    between = values[..., :-1, None] + np.diff(values)[..., None] * (np.arange(STEPS) / STEPS)
    return np.concatenate([between.reshape(*values.shape[:-1], -1), values[..., -1:]], axis=-1)


def curvature_of(tire_angles: Array, wheelbase: float) -> Array:
    """In 1/m. An angle is taken as no more than nearly a right one."""
    return np.tan(np.clip(tire_angles, -1.5, 1.5)) / wheelbase


def poses(distances: Array, curvatures: Array) -> tuple[Array, Array, Array]:
    """Metres ahead, metres to the left and the heading, at each of many close distances."""
    headings = _integral(distances, curvatures)
    return _integral(distances, np.cos(headings)), _integral(distances, np.sin(headings)), headings


def sideways(distances: Array, curvatures: Array) -> Array:
    """The metres to the left to which a small change of the curvatures leads."""
    return _integral(distances, _integral(distances, curvatures))


def _integral(distances: Array, values: Array) -> Array:
    steps = np.diff(distances) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), steps.cumsum(axis=-1)], axis=-1)
