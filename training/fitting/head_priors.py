"""The head's priors: from the fleet, for a new network, or from a model's earlier posterior."""

from dataclasses import replace

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats import answer_weights
from icnlm_ros.model.head import Frames, project
from icnlm_ros.model.kalman import FilterConstants
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.model import Model
from icnlm_ros.model.regression_head import (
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
    [(0, 0.3), (0, 0.25), (-1.1, 0.4), (0.0, 0.3), (-1.3, 0.5), (-1.9, 0.5), (-1.1, 0.5)]
)
FLEET_USUAL = (-1.0, -0.3, -0.3, -0.9)
# A network has learned its own drives' line, and better than its trial networks can show.
OWN_DRIVES = np.array(
    [(0, 0.04), (0, 0.03), (-1.0, 0.7), (-1.2, 0.5), (-0.7, 0.5), (-1.1, 0.5), (-1.9, 0.5)]
)
_CHANGE_WEIGHT, _LEAST_DISAGREEMENT = 3.0, 0.15
_CHANGE_SHIFT = 0.9  # by which those two raise the log of a usual disagreement
_MODEL_CAR_CHANGE_TIME = 0.6  # [s]


def starter_head(answer: Array, margin: Margin, model_car: bool) -> RegressionHead:
    """Return the fleet's prior for a base network, whose z is ``features @ answer``."""
    head = _head(answer, margin, FLEET)
    constants = FilterConstants().paced(_MODEL_CAR_CHANGE_TIME) if model_car else head.filter
    return replace(head, usual=FLEET_USUAL, filter=constants)


def trained_head(evidence: Evidence, margin: Margin) -> tuple[RegressionHead, HeldOut]:
    """Return the final network's prior, and the held-out frames in that network's features.

    Each trial network has features of its own, so only its z is kept. A network that has trained
    on these drives gets no further features, since it has already learned what they would tell.
    """
    z, held_out = margin.to_z(evidence.angles), evidence.held_out()
    networks = map(evidence.sides, (*evidence.fold_features, evidence.features))
    answers = list(evidence.answers) or [
        np.linalg.lstsq(sides[rows, 0], z[rows], rcond=1e-6)[0]
        for fold, sides in enumerate(networks)
        for rows in [evidence.folds != fold]
    ]
    head, frames = _head(answers[-1], margin, OWN_DRIVES), held_out.frames
    if evidence.further.size:
        head = with_features(head, evidence.further)
    else:
        own = np.einsum(
            "nsp,np->ns", evidence.sides(frames.features), np.array(answers)[held_out.folds]
        )
        features = np.multiply.outer(own, answers[-1] / (answers[-1] @ answers[-1]))
        frames = frames._replace(features=features.reshape(len(own), -1))
    return _centred(head, margin, frames), replace(held_out, frames=frames)


def next_head(model: Model, frames: Frames) -> RegressionHead:
    """Return the prior for a calibration: the model's posterior, widened for a new sensor."""
    head = model.head
    if not isinstance(head, RegressionHead):
        head = _head(answer_weights(head, frames.features), model.margin, OWN_DRIVES)
        head = _centred(head, model.margin, frames)
    elif not head.change_weight:  # format 4's further features were too small to matter
        (mean, covariance), first = head.posterior, slice(SLOPES.stop)
        head = replace(
            head,
            directions=head.directions[:, :1],
            posterior=Gaussian(mean[first], covariance[first, first]),
            usual=(*head.usual[:-1], head.usual[-1] + _CHANGE_SHIFT),
            change_weight=_CHANGE_WEIGHT,
            least_disagreement=_LEAST_DISAGREEMENT,
        )
    return replace(head, prior=loosened(head.posterior))


def with_features(head: RegressionHead, directions: Array) -> RegressionHead:
    """Add further features. The prior leaves them out, so they get the paper's shrinkage prior."""
    added = 0, directions.shape[1]
    posterior = Gaussian(*(np.pad(each, added) for each in head.posterior))
    return replace(head, directions=np.hstack([head.directions, directions]), posterior=posterior)


def loosened(weights: Gaussian) -> Gaussian:
    """Widen the variances of the offset, the gain and the level to at least the fleet's."""
    covariance, sensor = weights.covariance.copy(), np.arange(LEVEL + 1)
    covariance[sensor, sensor] = np.maximum(covariance[sensor, sensor], FLEET[sensor, 1] ** 2)
    return Gaussian(weights.mean, covariance)


def _head(answer: Array, margin: Margin, table: Array) -> RegressionHead:
    """Return a head whose posterior is still its prior."""
    weights = Gaussian(table[:, 0].copy(), np.diag(table[:, 1] ** 2))
    weights.mean[OFFSET] += margin.straight / margin.spread
    return RegressionHead(
        directions=answer[:, None],
        prior=weights,
        posterior=weights,
        unit=margin.spread,
        usual=(0.0,) * len(FLEET_USUAL),
        least_disagreement=_LEAST_DISAGREEMENT,
        change_weight=_CHANGE_WEIGHT,
    )


def _centred(head: RegressionHead, margin: Margin, frames: Frames) -> RegressionHead:
    """Centre the head's scale covariates on their mean in these frames."""
    rows = head.observe(margin, project(frames.features, head.directions), frames)
    return replace(head, usual=tuple(rows[:, SLOPES].mean(axis=0).tolist()))
