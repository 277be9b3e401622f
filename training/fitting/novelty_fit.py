"""Fitting the scene distance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from icnlm_ros.common.units import Array
from icnlm_ros.model.novelty import SceneDistance, network_distance

_SHRINKAGE = 0.01  # added to the correlation matrix's diagonal
_MIN_SPREAD = 0.01
_GROUP_QUANTILE = 0.99
_MOST_ROWS = 50_000  # that a scene distance is fitted on
_BATCH = 16_384


def sample_for_fitting(frames: int) -> Array:
    """Return a mask of the frames that a scene distance is fitted on."""
    return np.arange(frames) % -(-frames // _MOST_ROWS) == 0


def fit_scene_distance(scenes: Array, groups: Sequence[int]) -> SceneDistance:
    """Fit one Gaussian to each group of statistics. ``groups`` holds their lengths."""
    starts = np.cumsum([0, *groups[:-1]])
    centres, blocks = [], []
    for start, length in zip(starts, groups, strict=True):
        group = scenes[:, start : start + length].astype(np.float64)
        centres.append(group.mean(axis=0))
        spread = np.maximum(group.std(axis=0), _MIN_SPREAD)
        standard = (group - centres[-1]) / spread
        correlation = standard.T @ standard / len(group) + _SHRINKAGE * np.eye(length)
        blocks.append(np.linalg.inv(np.linalg.cholesky(correlation)).T / spread[:, None])
    return SceneDistance(np.concatenate(centres), block_diag(*blocks), starts)


def distances_of(distance: SceneDistance, scenes: Array, rows: Array) -> Array:
    """Return the distances of the masked rows, in batches, since hours of frames are gigabytes."""
    batches = np.split(np.flatnonzero(rows), range(_BATCH, int(rows.sum()), _BATCH))
    return np.concatenate([distance(scenes[each]) for each in batches])


def balance_groups(distance: SceneDistance, held_out: Array) -> tuple[SceneDistance, Array]:
    """Divide each group's distance by its 99th percentile in ``held_out``, which is (n, groups).

    Return the scaled distance, and the held-out frames' distances on that scale.
    """
    usual = np.maximum(np.quantile(held_out, _GROUP_QUANTILE, axis=0), 1.0)
    sizes = np.diff([*distance.starts, len(distance.centre)])
    whitening = distance.whitening / np.repeat(usual, sizes)
    return replace(distance, whitening=whitening), held_out / usual


def cross_validated_distance(
    scenes: Array, folds: Array, groups: Sequence[int]
) -> tuple[SceneDistance, Array]:
    """Fit one network's scene distance, and return it with the frames' out-of-fold distances."""
    sampled = sample_for_fitting(len(folds))
    distances = np.zeros((len(folds), len(groups)))
    for fold in range(folds.max() + 1):
        own, others = folds == fold, sampled & (folds != fold)
        distance = fit_scene_distance(scenes[others], groups)
        distances[own] = distances_of(distance, scenes, own)
    distance = fit_scene_distance(scenes[sampled], groups)
    distance, held_out = balance_groups(distance, distances[folds >= 0])
    return distance, network_distance(*held_out.T)
