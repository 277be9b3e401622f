"""How a model of format 3 reads a frame."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats.format_3_memory import Memory, Observation, State, ramp
from icnlm_ros.model.earlier_formats.head import MirroredHead
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.reading import Frames

# The weights are on the expected error, the distance, the copula's s, the steepness, the
# disagreement, the jumps and the lack of a past.
_WEIGHTS = 7
_SMALLEST_DISAGREEMENT = 0.05  # on the z scale
_BLIND_ERROR = 0.8  # of a network that knows nothing of a standard normal z; its log is -0.22
# From where a frame begins to count as showing nothing, to where it does in full.
_BLIND_LOG_ERRORS = (-0.5, -0.2)
_BLIND_DETAILS = (-3.3, -4.0)
_BLIND_SHARPNESSES = (-1.6, -1.9)
# The sharpness is one of the picture's 49 values, and the only one that a blur is sure to move.
_PICTURE_WEIGHTS = np.append(7, np.ones(image_statistics.SCENE.stop - 1)).astype(np.float32)
_LOG_SCALE_RANGE = (-9.0, 1.0)
# Both in units of s: where a mean is summed up, and how far m may lie from the centre.
_NODES, _SHIFTS = np.linspace(-4.2, 4.2, 29), np.linspace(-0.9, 0.9, 7)
_NODE_WEIGHTS = softmax(-0.5 * np.square(_NODES[:, None] - _SHIFTS), axis=0)


@dataclass(frozen=True)
class Calibration:
    """What was fitted on frames that the network did not train on."""

    gain: float
    log_offset: float
    weights: tuple[float, ...]
    change_time: float  # [s] in which steering loses 63% of its correlation

    def __post_init__(self) -> None:
        if len(self.weights) != _WEIGHTS or not self.change_time > 0:
            raise ValueError("the calibration lacks a weight, or its time is not positive")

    def publish(self, margin: Margin, state: State) -> tuple[Array, Array]:
        """m and s, which tend to the margin's as the state grows old."""
        log_scale = self.log_offset + state.covariates @ self.weights
        scale = np.exp(np.minimum(np.maximum(log_scale, _LOG_SCALE_RANGE[0]), _LOG_SCALE_RANGE[1]))
        location = _location_for_mean(margin, self.gain * state.centre, scale)
        return state.correlation * location, np.sqrt(
            1 - np.square(state.correlation) * (1 - scale * scale)
        )


class Reader:
    """Holds one camera's past."""

    def __init__(self, head: MirroredHead, margin: Margin, calibration: Calibration) -> None:
        self._head, self._margin, self._calibration = head, margin, calibration
        self._memory = Memory(calibration.change_time)

    def __call__(self, frames: Frames, stamps: Array | None) -> tuple[Array, Array]:
        seen = _observe(self._head, self._margin, frames)
        if stamps is None:
            states = [Memory(self._calibration.change_time).update(0, each) for each in seen]
        else:
            states = list(map(self._memory.update, stamps.tolist(), seen))
        state = State(*map(np.array, zip(*states, strict=True)))
        return self._calibration.publish(self._margin, state)


def _observe(head: MirroredHead, margin: Margin, frames: Frames) -> Iterator[Observation]:
    centre, scale, disagreement = head.both_ways(margin, frames.features)
    lower, upper = margin.from_z(np.add.outer([-0.5, 0.5], centre))[0]
    sizes = [frames.distance, scale, 1 / (upper - lower), disagreement + _SMALLEST_DISAGREEMENT]
    covariates = np.array([frames.log_error, *np.log(sizes)]).T
    pictures = frames.image_stats[:, image_statistics.SCENE] * _PICTURE_WEIGHTS
    blind = map(_blindness, centre, frames.log_error.tolist(), _blankness(frames.image_stats))
    return map(Observation, centre.tolist(), covariates, pictures, blind)


def _blankness(image_stats: Array) -> Iterator[float]:
    """For each picture: 0 if it has detail and sharpness, and 1 if it wholly lacks either."""
    details, sharpnesses = (
        image_stats[:, image_statistics.HALVES].max(axis=1),
        image_stats[:, image_statistics.SHARPNESS],
    )
    for detail, sharpness in zip(details.tolist(), sharpnesses.tolist(), strict=True):
        yield max(ramp(detail, *_BLIND_DETAILS), ramp(sharpness, *_BLIND_SHARPNESSES))


def _blindness(centre: float, log_error: float, blank: float) -> float:
    """In a sharp bend the network expects a large error too, but a guess would be further off."""
    harder = 0.5 * math.log1p((centre / _BLIND_ERROR) ** 2)
    return max(ramp(log_error - harder, *_BLIND_LOG_ERRORS), blank)


def _location_for_mean(margin: Margin, centre: Array, scale: Array) -> Array:
    """The m at which the mean angle is that of z = centre."""
    angles = margin.from_z(centre[:, None] + scale[:, None] * _NODES)[0]
    means = (angles - angles[:, len(_NODES) // 2, None]) @ _NODE_WEIGHTS
    passed = np.minimum(np.maximum(means[:, :-1] / (means[:, :-1] - means[:, 1:]), 0), 1)
    return centre + scale * (_SHIFTS[0] + (_SHIFTS[1] - _SHIFTS[0]) * passed.sum(axis=1))
