"""Fitting the variance above which a model asks for a handover."""

import math
from dataclasses import replace

import numpy as np

from icnlm_ros.common.units import Array, tire_radians_per_wheel_degree
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.model import distribution
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.prediction import BLIND_SHARES, USUAL_LATERAL_LIMIT
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.fitting.limits import find_limit
from icnlm_ros.training.fitting.scoring.metrics import LARGE_ERROR, handover_costs
from icnlm_ros.training.fitting.scoring.scores import Scores

_BEND_DEVIATION = 0.2  # of the mean, which a plainly seen bend may add to the standard deviation
_HARMLESS_TIRE_DEVIATION = 0.3  # [deg] a good model's limit is no lower
_NOTABLE_SHARE = 0.1  # of the time in a handover
LEAST_SKILL = 0.95  # of the CRPS of a prediction that never looks at the road


def loosest_limit(margin: Margin) -> VarianceLimit:
    """Return the highest limit that a blind network still exceeds."""
    straight, highest = (share * distribution.blind_variance(margin) for share in BLIND_SHARES)
    return VarianceLimit(straight, _BEND_DEVIATION**2, highest)


def starter_limit(margin: Margin, steering_ratio: float, car: CarSettings) -> VarianceLimit:
    """Return the loosest limit, which a known speed does not tighten up to the assumed speed."""
    limit = loosest_limit(margin)
    gain = _lateral_gains(np.array(math.nan), steering_ratio, car)
    return replace(limit, lateral=max(float(gain * limit.straight**0.5), USUAL_LATERAL_LIMIT))


def fit_variance_limit(
    scores: Scores,
    margin: Margin,
    budget: float,
    steering_ratio: float,
    car: CarSettings,
    novelty: Array,
    speeds: Array,
) -> VarianceLimit:
    """Fit the limits that keep a supervisor to the budget, both without the speed and with it.

    The arrays belong to the held-out frames that were scored. A speed that is not logged is NaN.
    """
    if no_skill(scores):
        return VarianceLimit(0.0)
    loosest, timeline, harmful = loosest_limit(margin), scores.timeline, scores.errors > LARGE_ERROR
    variance, mean = np.square(scores["std"]), scores["mean"]
    doubted = (novelty > 1) | (variance > loosest.at(mean))
    found = find_limit(variance - loosest.growth * mean * mean, timeline, budget, harmful, doubted)
    harmless = (_HARMLESS_TIRE_DEVIATION * steering_ratio) ** 2
    limit = replace(loosest, straight=min(max(found, harmless), loosest.straight))

    blind = (variance > np.maximum(limit.at(mean), loosest.straight)) & ~(abs(speeds) < STANDSTILL)
    laterals = _lateral_gains(speeds, steering_ratio, car) * scores["std"]
    found = find_limit(laterals, timeline, budget, harmful, (novelty > 1) | blind)
    return replace(limit, lateral=max(found, USUAL_LATERAL_LIMIT))


def _lateral_gains(speeds: Array, steering_ratio: float, car: CarSettings) -> Array:
    """Return the lateral m/s^2 per wheel degree, or 0 if the speed or the wheelbase is unknown."""
    speeds = np.where(np.isnan(speeds), car.assume_speed or 0.0, speeds)
    unit = tire_radians_per_wheel_degree(steering_ratio)
    return np.square(speeds) * unit / (car.wheelbase or math.inf)


def tight_limit(scores: Scores, limit: VarianceLimit) -> str | None:
    """Warn if the model has so little skill that no limit can keep to the budget."""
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
    """Warn unless the model's CRPS clearly beats that of the held-out angles' own distribution.

    That is the best fixed distribution. By the MAE, a joystick's many zeros could not be beaten.
    """
    angles, crps = np.sort(scores["angle"]), scores["crps"].mean()
    blind = np.linspace(-1, 1, 2 * len(angles) + 1)[1::2] @ angles / len(angles)  # E|X - X'| / 2
    if crps < LEAST_SKILL * blind:
        return None
    return (
        f"the model is no better than steering straight on held-out frames (its CRPS is "
        f"{crps:.2f} degrees, against {blind:.2f} without looking at the road), so it will always "
        "ask for a handover; check the labels with `icnlm info --check`, and use more driving, "
        "with bends to both sides"
    )
