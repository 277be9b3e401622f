"""Estimate the car's lateral offset from the drivers' usual path, from a network's feature maps.

If the camera slips, the car settles off centre well before the image motion confirms the slip.
The estimator is fitted on warped frames. It is linear in the last feature maps and strongly
regularised, since a closer fit learns the warp's artefacts instead.
"""

import numpy as np
import torch

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.export import as_input, split_into_batches
from icnlm_ros.training.network.pilotnet import PilotNet, mirror_difference
from icnlm_ros.training.network.recovery import Recovery

_MAX_FRAMES = 4000
_RIDGE = 0.3  # relative to the maps' mean square
_PLAIN_WEIGHT = 4.0  # unwarped frames weigh more, since they set the check's threshold
_MIN_SLOPE = 0.2  # limits the gain on the noise of a network that hardly sees the offset


def fit_offset_weights(
    network: PilotNet, data: TrainingSet, recovery: Recovery, folds: Array, seed: int
) -> Array:
    """Return weights of shape (values in the maps, folds + 1) that give metres to the left.

    Each column is fitted without its fold's frames, and the last is fitted on all frames.
    """
    random = np.random.default_rng(seed)
    rows = np.arange(0, len(data), -(-len(data) // _MAX_FRAMES))
    plain, warped, offsets = [], [], []
    for batch in split_into_batches(rows):
        images = data.surrounded_images(batch)
        plain.append(_maps(network, data.without_surround(images)))
        offset, heading = recovery.draw_poses(len(images), random)
        recovery.warp(images, offset, heading)
        offsets.append(offset)
        warped.append(_maps(network, data.without_surround(images)))
    columns = list(map(np.concatenate, (plain, warped, offsets)))
    used = (folds[rows] != fold for fold in range(folds.max() + 2))
    return np.column_stack([_fit(*(column[own] for column in columns)) for own in used])


@torch.inference_mode()
def _maps(network: PilotNet, images: Array) -> Array:
    frames = as_input(network, images)
    late = network.eval().convolve(torch.cat([frames, frames.flip(3)]))[1]
    return mirror_difference(late).double().cpu().numpy()


def _fit(plain: Array, warped: Array, offsets: Array) -> Array:
    """Fit a ridge regression that maps unwarped frames to 0, and rescale it to undo shrinkage."""
    gram = warped.T @ warped
    ridge = (_RIDGE * gram.diagonal().mean() + 1e-9) * np.eye(len(gram))
    moments = warped.T @ offsets
    weights = np.linalg.solve(gram + _PLAIN_WEIGHT * plain.T @ plain + ridge, moments)
    return weights / max(weights @ moments / (offsets @ offsets), _MIN_SLOPE)
