"""The head's priors: from the fleet, for a new network, or from a model's earlier posterior."""

from dataclasses import replace

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats import answer_weights
from icnlm_ros.model.head import Frames
from icnlm_ros.model.kalman import FilterConstants
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.model import Model
from icnlm_ros.model.regression_head import (
    FEATURE_SPREAD,
    LEVEL,
    OFFSET,
    SLOPES,
    Gaussian,
    RegressionHead,
)
from icnlm_ros.training.fitting.evidence import Evidence, HeldOut

# The mean and the standard deviation of each weight. The offset is in spreads of the margin.
# benchmarks/fleet_prior.py gives the first, for base networks on vehicles that they have not seen.
# The offset is less sure than in that fleet, since a user's camera may be a degree askew.
FLEET = np.array(
    [(0, 0.3), (0, 0.25), (-0.8, 0.4), (0.0, 0.3), (-1.3, 0.5), (-1.9, 0.5), (-1.1, 0.5)]
)
FLEET_USUAL = (-1.0, -0.3, -0.3, -1.8)
# A network has learned its own drives' line, and better than its trial networks can show.
OWN_DRIVES = np.array(
    [(0, 0.04), (0, 0.03), (-1.0, 0.7), (-1.2, 0.5), (-0.7, 0.5), (-1.1, 0.5), (-1.9, 0.5)]
)
_MOST_FEATURES, _FAINTEST_FEATURE = 9, 0.05  # the second is a share of the first one's spread
_MODEL_CAR_CHANGE_TIME = 0.6  # [s]


def starter_head(answer: Array, margin: Margin, model_car: bool) -> RegressionHead:
    """Return the fleet's prior for a base network, whose z is ``features @ answer``."""
    head = _head(answer[:, None], margin, FLEET)
    constants = FilterConstants().paced(_MODEL_CAR_CHANGE_TIME) if model_car else head.filter
    return replace(head, usual=FLEET_USUAL, filter=constants)


def trained_head(evidence: Evidence, margin: Margin) -> tuple[RegressionHead, HeldOut]:
    """Return the final network's prior, and the held-out frames in that network's features.

    Each trial network has features of its own. Its z is kept, and its further features are the
    linear combinations closest to the final network's on the frames that both have trained on.
    """
    z, held_out = margin.to_z(evidence.angles), evidence.held_out()
    networks = list(map(evidence.sides, (*evidence.fold_features, evidence.features)))
    trained = [evidence.folds != fold for fold in range(len(networks))]
    answers = list(evidence.answers) or [
        _regress(sides[rows, 0], z[rows]) for sides, rows in zip(networks, trained, strict=True)
    ]
    directions = feature_directions(networks[-1], answers[-1])
    further, seen = _odd(networks[-1]) @ directions[:, 1:], evidence.sides(held_out.frames.features)
    for fold, (sides, rows) in enumerate(zip(networks[:-1], trained, strict=False)):
        own = np.column_stack([answers[fold], _regress(_odd(sides[rows]), further[rows])])
        seen[held_out.folds == fold] @= own @ np.linalg.pinv(directions)
    frames = held_out.frames._replace(features=seen.reshape(len(seen), -1))
    head = _centred(_head(directions, margin, OWN_DRIVES), margin, frames)
    return head, replace(held_out, frames=frames)


def next_head(model: Model, frames: Frames) -> RegressionHead:
    """Return the prior for a calibration: the model's posterior, widened for a new sensor."""
    head = model.head
    if not isinstance(head, RegressionHead):
        answer = answer_weights(head, frames.features)
        head = _centred(_head(answer[:, None], model.margin, OWN_DRIVES), model.margin, frames)
    return replace(head, prior=loosened(head.posterior))


def loosened(weights: Gaussian) -> Gaussian:
    """Widen the variances of the offset, the gain and the level to at least the fleet's."""
    covariance, sensor = weights.covariance.copy(), np.arange(LEVEL + 1)
    covariance[sensor, sensor] = np.maximum(covariance[sensor, sensor], FLEET[sensor, 1] ** 2)
    return Gaussian(weights.mean, covariance)


def feature_directions(sides: Array, answer: Array) -> Array:
    """Return the weights of z, and the principal axes of the features that z does not explain.

    ``sides`` is (frames, 1 or 2, p), and its last feature is a constant.
    """
    features, identity = _odd(sides), np.eye(len(answer))
    known = np.column_stack([answer, identity[-1]])
    rest = identity - known @ _regress(features @ known, features)
    left = features @ rest
    variances, axes = (each[..., ::-1] for each in np.linalg.eigh(left.T @ left / len(left)))
    least = max(_FAINTEST_FEATURE**2 * variances[0], 1e-8 * np.square(features).mean())
    axes = axes[:, variances > least][:, :_MOST_FEATURES]
    return np.column_stack(
        [answer, rest @ axes * FEATURE_SPREAD / np.sqrt(max(variances[0], least))]
    )


def _head(directions: Array, margin: Margin, table: Array) -> RegressionHead:
    """Return a head whose posterior is still its prior, with no weight on any further feature."""
    mean, variances, further = table[:, 0].copy(), table[:, 1] ** 2, (0, directions.shape[1] - 1)
    mean[OFFSET] += margin.straight / margin.spread
    return RegressionHead(
        directions=directions,
        prior=Gaussian(mean, np.diag(variances)),
        posterior=Gaussian(np.pad(mean, further), np.diag(np.pad(variances, further))),
        unit=margin.spread,
        usual=(0.0,) * len(FLEET_USUAL),
    )


def _centred(head: RegressionHead, margin: Margin, frames: Frames) -> RegressionHead:
    """Centre the head's scale covariates on their mean in these frames."""
    rows = head.observe(margin, *frames[:3])[0]
    return replace(head, usual=tuple(rows[:, SLOPES].mean(axis=0).tolist()))


def _odd(sides: Array) -> Array:
    """Return the part of the features that changes sign in a mirror, if both sides are given."""
    return sides[:, 0] if sides.shape[1] == 1 else (sides[:, 0] - sides[:, 1]) / 2


def _regress(design: Array, targets: Array) -> Array:
    return np.linalg.lstsq(design, targets, rcond=1e-6)[0]
