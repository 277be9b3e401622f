"""Fitting the variance above which a model asks for a handover."""

import numpy as np

from icnlm_ros.model import distribution
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.training.calibration.limits import find_limit
from icnlm_ros.training.evaluation.metrics import LARGE_ERROR, handover_costs
from icnlm_ros.training.evaluation.scores import Scores

# The most that a limit may be of the variance of knowing nothing: straight ahead, and in any bend.
_STRAIGHT_SHARE, _BEND_SHARE = 0.65, 0.95
_BEND_DEVIATION = 0.2  # of the mean, which a plainly seen bend may add to the standard deviation
_HARMLESS_TIRE_DEVIATION = 0.3  # [deg] a good model's limit is no lower
_NOTABLE_SHARE = 0.1  # of the time in a handover
LEAST_SKILL = 0.95  # of the error of holding the wheel still


def loosest_limit(margin: Margin) -> VarianceLimit:
    """That still fires for a network which sees nothing."""
    blind = distribution.moments(distribution.tabulate(margin, 0.0, 1.0))[1]
    return VarianceLimit(_STRAIGHT_SHARE * blind, _BEND_DEVIATION**2, _BEND_SHARE * blind)


def fit_variance_limit(
    scores: Scores, margin: Margin, budget: float, steering_ratio: float
) -> VarianceLimit:
    """From held-out scores. It takes half of the budget, and leaves the other to the checks."""
    loosest = loosest_limit(margin)
    if no_skill(scores):
        return VarianceLimit(0.0)
    beyond_the_bend = np.square(scores["std"]) - loosest.growth * np.square(scores["mean"])
    found = find_limit(beyond_the_bend, scores.timeline, budget / 2, scores.errors > LARGE_ERROR)
    harmless = (_HARMLESS_TIRE_DEVIATION * steering_ratio) ** 2
    return VarianceLimit(
        min(max(found, harmless), loosest.straight), loosest.growth, loosest.highest
    )


def tight_limit(scores: Scores, limit: VarianceLimit) -> str | None:
    """A warning for a model with so little skill that no limit can keep to the budget."""
    timeline = scores.timeline
    over = timeline.handed_over(np.square(scores["std"]) > limit.at(scores["mean"]))
    share = handover_costs(timeline, over, scores.errors > LARGE_ERROR)["time_handed_over"]
    if share <= _NOTABLE_SHARE or not limit.straight:
        return None
    return (
        f"the model asks for a handover during {share:.0%} of the held-out driving, because it "
        "then knows little more than a blind one; train on more driving of this kind"
    )


def no_skill(scores: Scores) -> str | None:
    """A warning, unless the mean clearly beats every constant angle on these held-out frames."""
    angles, error = scores["angle"], scores.errors.mean()
    if error < LEAST_SKILL * (still := np.abs(angles - np.median(angles)).mean()):
        return None
    return (
        f"the model is no better than steering straight on held-out frames (mean error "
        f"{error:.2f} steering-wheel degrees, against {still:.2f} for a wheel that is held at the "
        "drives' usual angle), so it will always ask for a handover; check the labels with "
        "`icnlm info --check`, and use more driving, with bends to both sides"
    )
