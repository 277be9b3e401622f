"""Which combinations of a network's features the head may use.

A head that weighs all features anew, on minutes of centred driving, unlearns what the rendered,
warped and mirrored frames taught the network. So it gets the network's own answer, and further
directions only where held-out frames show that they help.
"""

from collections.abc import Sequence

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.calibration.limits import first_within_tolerance

_COUNTS = (0, 1, 2, 4, 9)


def directions(features: Array, answer: Array, count: int) -> Array:
    """(p, count + 2), for features (n, p) whose last is a constant.

    The columns give the answer, so many principal components of what it leaves, and the constant.
    """
    features, identity = features.astype(np.float64), np.eye(len(answer))
    known = np.column_stack([answer, identity[-1]])
    rest = identity - known @ np.linalg.lstsq(features @ known, features, rcond=None)[0]
    variances, axes = np.linalg.eigh(np.cov((features @ rest).T))
    components = rest @ (axes / np.sqrt(np.maximum(variances, 1e-8 * variances[-1])))[:, ::-1]
    return np.column_stack([answer, components[:, :count], identity[-1]])


def count_helpful(
    fold_features: Sequence[Array], answers: Array, z: Array, folds: Array, minutes: float
) -> int:
    """Each fold's network has its own features and answer. ``minutes`` are those held out."""
    errors = np.zeros(len(_COUNTS))
    for fold, (features, answer) in enumerate(zip(fold_features, answers, strict=True)):
        seen = folds != fold
        projected = features @ directions(features[seen], answer, _COUNTS[-1])
        for index, count in enumerate(_COUNTS):
            design = projected[:, [*range(1 + count), -1]]
            weights = np.linalg.lstsq(design[seen], z[seen], rcond=None)[0]
            errors[index] += np.abs(design[~seen] @ weights - z[~seen]).sum()
    return _COUNTS[first_within_tolerance(errors.tolist(), minutes)]
