"""The variance above which a model asks for a handover, and what that costs in handovers."""

import numpy as np

from icnlm_ros.camera.geometry import is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.model import distribution
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.prediction import BLIND_SHARES
from icnlm_ros.training.fitting.scoring.metrics import LARGE_ERROR
from icnlm_ros.training.fitting.scoring.scores import Scores

_BEND_DEVIATION = 0.2  # of the mean, which a plainly seen bend may add to the standard deviation
# [m/s^2] An error of this size moves a car by 0.75 m, which is about its room in a lane, during the
# second that a driver needs to take over.
_LATERAL_LIMIT = 1.5
_MODEL_CAR_LATERAL_LIMIT = 3.0  # 0.15 m in the third of a second that its errors last
_NOTABLE_SHARE = 0.1  # of the time in a handover
LEAST_SKILL = 0.95  # of the CRPS of a prediction that never looks at the road


def choose_limit(margin: Margin, wheelbase: float | None = None) -> VarianceLimit:
    """Return the limits of a model that has some skill.

    They do not depend on how sure the model usually is, so a better model never gets stricter ones.
    The variance limit is the highest that a blind network still exceeds.
    """
    straight, highest = (share * distribution.blind_variance(margin) for share in BLIND_SHARES)
    lateral = _MODEL_CAR_LATERAL_LIMIT if is_model_car(wheelbase) else _LATERAL_LIMIT
    return VarianceLimit(straight, _BEND_DEVIATION**2, highest, lateral)


def frequent_handovers(
    scores: Scores, limit: VarianceLimit, novelty: Array, gains: Array, budget: float
) -> str | None:
    """Warn if held-out driving is often handed over, or needlessly more often than the budget.

    ``gains`` holds each frame's lateral m/s^2 for one degree, or 0 if that is unknown.
    """
    timeline, deviation = scores.timeline, scores["std"]
    unsure = (deviation**2 > limit.at(scores["mean"])) | (gains * deviation > limit.lateral)
    over = timeline.handed_over(unsure | (novelty > 1))
    needless = timeline.count(over) - timeline.count_holding(over, scores.errors > LARGE_ERROR)
    share = np.average(over, weights=timeline.durations)
    if share <= _NOTABLE_SHARE and needless <= budget * timeline.hours:
        return None
    return (
        f"the model asks for a handover during {share:.0%} of the held-out driving, and "
        f"{needless / timeline.hours:.0f} times an hour with no large error; train on more "
        "driving of this kind, or let the car obey its speed limit"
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
