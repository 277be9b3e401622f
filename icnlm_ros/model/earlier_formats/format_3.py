"""The head of format 3."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats.format_3_memory import Memory, Observation
from icnlm_ros.model.earlier_formats.head import MirroredHead
from icnlm_ros.model.head import Estimate, Frames, Tracker
from icnlm_ros.model.kalman import ramp
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import location_for_mean, toward_margin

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


@dataclass(frozen=True, eq=False)
class CalibratedHead:
    """The head with the corrections that were fitted on held-out frames."""

    head: MirroredHead
    gain: float
    log_offset: float
    weights: Sequence[float]
    change_time: float  # [s] in which steering loses 63% of its correlation

    def __post_init__(self) -> None:
        if len(self.weights) != _WEIGHTS or not self.change_time > 0:
            raise ValueError("the calibration lacks a weight, or its time is not positive")

    def tracker(self, margin: Margin) -> Tracker:
        return partial(self._estimate, margin, Memory(self.change_time))

    def _estimate(
        self, margin: Margin, memory: Memory, frame: Frames, stamp: int | None
    ) -> Estimate:
        memory = Memory(self.change_time) if stamp is None else memory
        centre, covariates, correlation = memory.update(
            stamp or 0, _observe(self.head, margin, frame)
        )
        scale = np.exp(np.clip(self.log_offset + covariates @ self.weights, *_LOG_SCALE_RANGE))
        location = location_for_mean(margin, np.float64(self.gain * centre), scale)
        return Estimate(*toward_margin(location, scale, correlation))


def _observe(head: MirroredHead, margin: Margin, frame: Frames) -> Observation:
    centre, scale, disagreement = head.both_ways(margin, frame.features)
    lower, upper = margin.from_z([centre - 0.5, centre + 0.5])[0]
    sizes = [frame.distance, scale, 1 / (upper - lower), disagreement + _SMALLEST_DISAGREEMENT]
    covariates = np.array([frame.log_error, *np.log(sizes)])
    picture = frame.glance[image_statistics.SCENE] * _PICTURE_WEIGHTS
    blind = _blindness(centre, float(frame.log_error), frame.glance)
    return Observation(centre, covariates, picture, blind)


def _blindness(centre: float, log_error: float, image_stats: Array) -> float:
    """Return 0 for a clear frame, and 1 for one with no detail, no sharpness or a guess's error."""
    harder = 0.5 * math.log1p((centre / _BLIND_ERROR) ** 2)  # a guess is further off in a bend
    return max(
        ramp(log_error - harder, _BLIND_LOG_ERRORS),
        ramp(float(image_stats[image_statistics.HALVES].max()), _BLIND_DETAILS),
        ramp(float(image_stats[image_statistics.SHARPNESS]), _BLIND_SHARPNESSES),
    )
