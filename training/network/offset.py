"""Reading from a trained network how far the car stands beside the path that drivers take.

A network that steers by a slipped camera settles off centre, well before the scene's motion shows
the slip for certain. The reading is learned from warped frames. It is linear in the last feature
maps and strongly regularised, since a closer fit learns the warp's own traces instead.
"""

import numpy as np
import torch

from icnlm_ros.common.units import Array
from icnlm_ros.training.frames.training_set import TrainingSet
from icnlm_ros.training.frames.warp import Geometry
from icnlm_ros.training.network.export import as_input
from icnlm_ros.training.network.pilotnet import PilotNet, lopsidedness
from icnlm_ros.training.network.recovery import Recovery

_MOST_FRAMES = 6000
_BATCH = 64
_RIDGE = 0.3  # of the maps' mean square


def fit_offset_weights(
    network: PilotNet, data: TrainingSet, geometry: Geometry, folds: Array, seed: int
) -> Array:
    """(values in the maps, folds + 1), giving metres to the left.

    Each column is fitted without its fold's frames, and the last on all.
    """
    random, recovery = np.random.default_rng(seed), Recovery.of(data, geometry, 1.0)
    rows = np.arange(0, len(data), -(-len(data) // _MOST_FRAMES))
    maps, offsets = [], []
    for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
        images = data.images(batch)
        offsets.append(recovery.warp(images, random, share=1.0)[0])
        with torch.inference_mode():
            frames = as_input(network, images)
            late = network.eval().convolve(torch.cat([frames, frames.flip(3)]))[1]
            maps.append(lopsidedness(late).cpu().numpy())
    x, y = np.concatenate(maps).astype(np.float64), np.concatenate(offsets)
    used = (folds[rows] != fold for fold in range(folds.max() + 2))
    return np.column_stack([_ridge(x[each], y[each]) for each in used])


def _ridge(x: Array, y: Array) -> Array:
    gram = x.T @ x
    return np.linalg.solve(
        gram + (_RIDGE * gram.diagonal().mean() + 1e-9) * np.eye(len(gram)), x.T @ y
    )
