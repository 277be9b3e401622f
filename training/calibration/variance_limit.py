"""The variance above which a model asks for a handover."""

import numpy as np

from icnlm_ros.training.calibration.limits import find_limit
from icnlm_ros.training.evaluation.metrics import LARGE_ERROR
from icnlm_ros.training.evaluation.scores import Scores

_HARMLESS_TIRE_DEVIATION = 0.4  # [deg] no limit is lower, however good the model is


def fit_variance_limit(scores: Scores, budget: float, steering_ratio: float) -> float:
    """From held-out scores. It takes half of the budget, and leaves the other to the checks."""
    large = scores.errors > LARGE_ERROR
    limit = find_limit(np.square(scores["std"]), scores.timeline, budget / 2, large)
    return max(limit, (_HARMLESS_TIRE_DEVIATION * steering_ratio) ** 2)
