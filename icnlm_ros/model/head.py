"""The implicit-copula head: from the network's outputs to N(m, s^2) on the z scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.history import Recalled
from icnlm_ros.model.margin import Margin

_LOG_SCALE_RANGE = (-9.0, 1.0)
_LEAST_DISTANCE = 1e-3
_SMALLEST_DISAGREEMENT = 0.05  # on the z scale
_BLIND_ERROR = 0.8  # of a network that knows nothing of a standard normal z; its log is -0.22
# From where a frame begins to count as showing nothing, to where it does in full.
_BLIND_LOG_ERRORS = (-0.5, -0.2)
_BLIND_DETAILS = (-3.3, -4.0)

DISTANCE_CLUE = 2  # its place among the clues


@dataclass(frozen=True)
class Recalibration:
    """A correction of (m, s), fitted on frames that the network did not train on.

    m' = gain m
    log s' = log_offset + weights . clues

    The defaults change nothing.
    """

    gain: float = 1.0
    log_offset: float = 0.0
    weights: Sequence[float] = (1.0, 0.0, 0.0, 0.0)

    def apply(self, location: Array, clues: Array) -> tuple[Array, Array]:
        log_scale = self.log_offset + np.dot(self.weights, clues)
        return self.gain * location, np.exp(np.clip(log_scale, *_LOG_SCALE_RANGE))


def scale_clues(
    margin: Margin, location: Array, scale: Array, log_error: Array, distance: Array
) -> Array:
    """Four logs that tell how far off m may be, stacked on a new first axis.

    They are the copula's s, the network's own estimate of its error, the scene distance,
    and the margin's steepness around m, which turns an error in degrees into
    one in z.
    """
    lower, upper = margin.from_z(np.add.outer([-0.5, 0.5], location))[0]
    distance = np.maximum(distance, _LEAST_DISTANCE)
    return np.array([np.log(scale), log_error, np.log(distance), -np.log(upper - lower)])


@dataclass(frozen=True, eq=False)
class CopulaHead:
    """Posterior draws, each (draws, p). VI's plug-in estimate is a single draw."""

    beta: Array
    prior_variance: Array
    directions: Array | None = None  # psi = the network's features @ these; else the features

    def __post_init__(self) -> None:
        if self.beta.ndim != 2 or self.beta.shape != self.prior_variance.shape:
            raise ValueError("beta and prior_variance must both be (draws, p)")
        if self.directions is not None and self.directions.shape[1:] != self.beta.shape[1:]:
            raise ValueError("directions must be (features, p)")

    @property
    def feature_count(self) -> int:
        """That it takes from the network, for one image."""
        return self.beta.shape[1] if self.directions is None else len(self.directions)

    def location_and_scale(self, features: Array) -> tuple[Array, Array]:
        """m = mean(s_j psi . beta_j) and s = mean(s_j), with s_j = (1 + psi^2 . v_j)^(-1/2)."""
        features = np.asarray(features, np.float64)
        if self.directions is not None:
            features = features @ self.directions
        scales = 1.0 / np.sqrt(1.0 + np.square(features) @ self.prior_variance.T)
        draws = len(self.beta)
        return (scales * (features @ self.beta.T)).sum(axis=-1) / draws, scales.sum(axis=-1) / draws


def opinion(
    head: CopulaHead, margin: Margin, features: Array, log_error: Array, distance: Array
) -> tuple[Array, Array]:
    """m and the clues to its error, for one frame's features or for many.

    Twice as many as the head takes are those of the frame and of its mirror image. The two
    answers are then averaged, and how far they disagree is a fifth clue.
    """
    count = head.feature_count
    if features.shape[-1] == count:
        location, scale = head.location_and_scale(features)
        return location, scale_clues(margin, location, scale, log_error, distance)
    locations, scales = head.location_and_scale(features.reshape(*features.shape[:-1], 2, count))
    direct, mirrored = locations.T
    mirrored = margin.mirrored(mirrored)
    location = (direct + mirrored) / 2
    clues = scale_clues(margin, location, scales.sum(axis=-1) / 2, log_error, distance)
    disagreement = np.log(np.abs(direct - mirrored) + _SMALLEST_DISAGREEMENT)
    return location, np.concatenate([clues, disagreement[None]])


def recalibrate(
    single: Recalibration,
    sequence: Recalibration,
    location: Array,
    clues: Array,
    recalled: Recalled | None,
) -> tuple[Array, Array]:
    """m and s by the single image's correction, which gives way to the sequence's in time."""
    alone = single.apply(location, clues)
    if recalled is None:
        return alone
    together, weight = sequence.apply(recalled.location, recalled.clues), recalled.weight
    return alone[0] + weight * (together[0] - alone[0]), alone[1] + weight * (
        together[1] - alone[1]
    )


def toward_margin(
    location: Array, scale: Array, log_error: Array, detail: Array | float = 0.0
) -> tuple[Array, Array]:
    """A frame that shows nothing gives m = 0 and s = 1, which is the margin itself.

    In a sharp bend the network expects a large error too, but a blind guess would be further off
    still. There s widens, and m stays in the bend.
    """
    harder = 0.5 * np.log1p(np.square(location / _BLIND_ERROR))
    widening, centring = _blindness(log_error, detail), _blindness(log_error - harder, detail)
    return (1 - centring) * location, np.sqrt((1 - widening) * scale * scale + widening)


def _blindness(log_error: Array, detail: Array | float) -> Array:
    """0 for a frame that shows a road, and 1 for one that shows nothing to steer by."""
    (sighted, blind), (some, none) = _BLIND_LOG_ERRORS, _BLIND_DETAILS
    share = np.maximum((log_error - sighted) / (blind - sighted), (detail - some) / (none - some))
    return np.minimum(np.maximum(share, 0.0), 1.0)
