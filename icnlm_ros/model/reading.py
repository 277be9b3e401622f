"""From the network's outputs and the past to N(m, s^2) on the z scale.

The node, evaluation and every fit go through Reader, in three steps:

1. ``look``: the copula head says what each frame shows by itself.
2. ``Memory``: the frames are joined into a belief, each as far as it can be trusted.
3. ``Calibration.publish``: the belief gets the width that held-out frames have called for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from icnlm_ros.camera import view_statistics as view_parts
from icnlm_ros.common.units import Array
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.memory import LONGEST_CHANGE_TIME, Belief, Memory, Sight, ramp

# The first five are a frame's own, and Memory adds the others.
CLUES = ("expected error", "distance", "copula", "steepness", "disagreement", "jumps", "no past")

_SMALLEST_DISAGREEMENT = 0.05  # on the z scale
_BLIND_ERROR = 0.8  # of a network that knows nothing of a standard normal z; its log is -0.22
# From where a frame begins to count as showing nothing, to where it does in full.
_BLIND_LOG_ERRORS = (-0.5, -0.2)
_BLIND_DETAILS = (-3.3, -4.0)
_BLIND_SHARPNESSES = (-1.6, -1.9)
# The sharpness is one of the picture's 49 values, and the only one that a blur is sure to move.
_PICTURE_WEIGHTS = np.append(7, np.ones(view_parts.SCENE.stop - 1)).astype(np.float32)
_LOG_SCALE_RANGE = (-9.0, 1.0)
# Both in units of s: where a mean is summed up, and how far m may lie from the centre.
_NODES, _SHIFTS = np.linspace(-4.2, 4.2, 29), np.linspace(-0.9, 0.9, 7)
_NODE_WEIGHTS = softmax(-0.5 * np.square(_NODES[:, None] - _SHIFTS), axis=0)


class Frames(NamedTuple):
    """What Reader takes. Each array has one row a frame."""

    features: Array
    log_error: Array  # that the network expects
    distance: Array  # from the training scenes
    views: Array  # their READ part is enough

    def take(self, rows: Array) -> "Frames":
        return Frames(*(each[rows] for each in self))


@dataclass(frozen=True)
class Calibration:
    """What was fitted on frames that the network did not train on."""

    gain: float = 1.0
    log_offset: float = 0.0
    weights: tuple[float, ...] = tuple(float(name == "copula") for name in CLUES)
    change_time: float = LONGEST_CHANGE_TIME  # [s] in which steering loses 63% of its correlation

    def __post_init__(self) -> None:
        if len(self.weights) != len(CLUES) or not self.change_time > 0:
            raise ValueError("the calibration lacks a weight, or its time is not positive")

    def publish(self, margin: Margin, belief: Belief) -> tuple[Array, Array]:
        """m = kept m' and s^2 = 1 - kept^2 (1 - s'^2), so an old belief tends to the margin.

        log s' = log_offset + weights . clues, and m' puts the mean angle at gain times the centre.
        """
        log_scale = self.log_offset + belief.clues @ self.weights
        scale = np.exp(np.minimum(np.maximum(log_scale, _LOG_SCALE_RANGE[0]), _LOG_SCALE_RANGE[1]))
        location = location_for_mean(margin, self.gain * belief.centre, scale)
        return belief.kept * location, np.sqrt(1 - np.square(belief.kept) * (1 - scale * scale))

    def central_angle(self, margin: Margin, belief: Belief) -> Array:
        """The published mean, for those who do not need the width."""
        return margin.from_z(belief.kept * self.gain * belief.centre)[0]


class Reader:
    """Holds one camera's past. With no calibration it gives the paper's head, frame by frame."""

    def __init__(self, head: CopulaHead, margin: Margin, calibration: Calibration | None) -> None:
        self._head, self._margin, self._calibration = head, margin, calibration
        self._change_time = calibration.change_time if calibration else LONGEST_CHANGE_TIME
        self._memory = Memory(self._change_time)

    def __call__(self, frames: Frames, stamps: Array | None) -> tuple[Array, Array]:
        """m and s for each frame. Without stamps they are single images, and leave no trace."""
        if self._calibration is None:
            return self._head.both_ways(self._margin, frames.features)[:2]
        return self._calibration.publish(self._margin, self.believe(frames, stamps))

    def believe(self, frames: Frames, stamps: Array | None) -> Belief:
        """The first two steps, for those who fit the third."""
        sights = look(self._head, self._margin, frames)
        if stamps is None:
            beliefs = [Memory(self._change_time).update(0, sight) for sight in sights]
        else:
            beliefs = list(map(self._memory.update, stamps.tolist(), sights))
        return Belief(*map(np.array, zip(*beliefs, strict=True)))


def look(head: CopulaHead, margin: Margin, frames: Frames) -> Iterator[Sight]:
    """The margin's steepness is a clue since it turns an error in degrees into one in z."""
    centre, scale, disagreement = head.both_ways(margin, frames.features)
    lower, upper = margin.from_z(np.add.outer([-0.5, 0.5], centre))[0]
    sizes = [frames.distance, scale, 1 / (upper - lower), disagreement + _SMALLEST_DISAGREEMENT]
    clues = np.array([frames.log_error, *np.log(sizes)]).T
    pictures = frames.views[:, view_parts.SCENE] * _PICTURE_WEIGHTS
    blind = map(_blindness, centre, frames.log_error.tolist(), blankness(frames.views))
    return map(Sight, centre.tolist(), clues, pictures, blind)


def blankness(views: Array) -> Iterator[float]:
    """For each picture: 0 if it has detail and sharpness, and 1 if it wholly lacks either."""
    details, sharpnesses = views[:, view_parts.HALVES].max(axis=1), views[:, view_parts.SHARPNESS]
    for detail, sharpness in zip(details.tolist(), sharpnesses.tolist(), strict=True):
        yield max(ramp(detail, *_BLIND_DETAILS), ramp(sharpness, *_BLIND_SHARPNESSES))


def _blindness(centre: float, log_error: float, blank: float) -> float:
    """In a sharp bend the network expects a large error too, but a guess would be further off."""
    harder = 0.5 * math.log1p((centre / _BLIND_ERROR) ** 2)
    return max(ramp(log_error - harder, *_BLIND_LOG_ERRORS), blank)


def location_for_mean(margin: Margin, centre: Array, scale: Array) -> Array:
    """The m at which the mean angle is that of z = centre.

    The margin is flatter outwards, so with m = centre a wider distribution would steer harder.
    m is interpolated between a few candidates, since Newton's method fails at a margin's gaps.
    """
    angles = margin.from_z(centre[:, None] + scale[:, None] * _NODES)[0]
    means = (angles - angles[:, len(_NODES) // 2, None]) @ _NODE_WEIGHTS
    passed = np.minimum(np.maximum(means[:, :-1] / (means[:, :-1] - means[:, 1:]), 0), 1)
    return centre + scale * (_SHIFTS[0] + (_SHIFTS[1] - _SHIFTS[0]) * passed.sum(axis=1))
