"""Choose the few combinations of a frozen network's features that the head regresses on."""

import numpy as np
from scipy.linalg import eigh

from icnlm_ros.common.units import Array

_MOST_FEATURES = 32
# The root of their summed variances, in spreads of the margin. The paper's priors expect weights of
# about 1, which then move the angle by as much as a network misses on a car that is new to it.
_SIZE = 0.3
_FAINTEST = 1e-4  # of the first feature's variance
# The cost of a feature's change under a warp, and of that change's part which follows the pose.
_WARP_COST, _FORBIDDEN = 3.0, 1e4


def feature_directions(
    sides: Array, answer: Array, warps: tuple[Array, Array] | None = None
) -> Array:
    """Return (p, k): the principal axes of what the network's own z leaves of its features.

    ``sides`` is (frames, 1 or 2, p), and z is ``sides @ answer``. ``warps`` holds the features'
    changes under random warps, and their poses (frames, 2). The axes avoid those changes, so that
    no weights can unlearn the way back to the lane.
    """
    features, identity = _odd(sides), np.eye(len(answer))
    centred = features - features.mean(axis=0)
    z = centred @ answer
    rest = identity - np.outer(answer, z @ centred / max(z @ z, 1e-12))
    left = centred @ rest
    covariance, mean = left.T @ left / len(left), features.mean(axis=0) @ rest
    typical = np.trace(covariance) / _MOST_FEATURES
    if typical <= 1e-8 * np.square(features).mean():
        return identity[:, :0]
    cost = _FORBIDDEN * np.outer(mean, mean)  # so that the offset keeps its meaning
    if warps is not None:
        changes, poses = _odd(warps[0]) @ rest, warps[1]
        by_pose = poses @ np.linalg.lstsq(poses, changes, rcond=None)[0]
        cost += (_WARP_COST * changes.T @ changes + _FORBIDDEN * by_pose.T @ by_pose) / len(poses)
    largest = max(len(answer) - _MOST_FEATURES, 0), len(answer) - 1
    variances, axes = eigh(covariance, identity + cost / typical, subset_by_index=largest)
    kept = np.flatnonzero(variances > _FAINTEST * variances[-1])[::-1]
    return rest @ axes[:, kept] * _SIZE / np.sqrt(variances[kept].sum())


def _odd(sides: Array) -> Array:
    """Return the part of the features that changes sign in a mirror, if both sides are given."""
    sides = sides.astype(np.float64)
    return sides[:, 0] if sides.shape[1] == 1 else (sides[:, 0] - sides[:, 1]) / 2
