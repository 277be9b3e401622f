"""The head of formats 1 and 2."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.sequence import JITTER, SequenceClock
from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats.head import MirroredHead
from icnlm_ros.model.head import Estimate, Frames, Tracker
from icnlm_ros.model.margin import Margin

_LOCATION_TIME, _COVARIATE_TIME, _JUMP_LAG, _WARM_UP = 0.1, 0.6, 0.2, 0.4  # [s]
_SMALLEST_JUMP, _SMALLEST_DISAGREEMENT = 0.02, 0.05  # on the z scale
_LEAST_DISTANCE = 1e-3
_LOG_SCALE_RANGE = (-9.0, 1.0)
_BLIND_ERROR, _BLIND_LOG_ERRORS, _BLIND_DETAILS = 0.8, (-0.5, -0.2), (-4.0, -3.3)


@dataclass(frozen=True)
class Recalibration:
    """The correction m' = gain m, and log s' = log_offset + weights . covariates."""

    gain: float
    log_offset: float
    weights: Sequence[float]

    def apply(self, location: float, covariates: Array) -> Array:
        log_scale = np.clip(self.log_offset + np.dot(self.weights, covariates), *_LOG_SCALE_RANGE)
        return np.array([self.gain * location, np.exp(log_scale)])


@dataclass(frozen=True, eq=False)
class RecalibratedHead:
    """The head with its corrections for a single image and, from format 2 on, for a sequence."""

    head: MirroredHead
    single: Recalibration
    sequence: Recalibration | None

    def tracker(self, margin: Margin) -> Tracker:
        return partial(self._estimate, margin, _History())

    def _estimate(
        self, margin: Margin, history: "_History", frame: Frames, stamp: int | None
    ) -> Estimate:
        location, scale, disagreement = self.head.both_ways(margin, frame.features)
        lower, upper = margin.from_z([location - 0.5, location + 0.5])[0]
        distance = max(float(frame.distance), _LEAST_DISTANCE)
        columns = [np.log(scale), frame.log_error, np.log(distance), -np.log(upper - lower)]
        if len(frame.features) != self.head.feature_count:
            columns.append(np.log(disagreement + _SMALLEST_DISAGREEMENT))
        read = np.array(self.single.apply(location, np.array(columns)))
        if self.sequence is None:
            return Estimate(*read)
        if stamp is not None:
            centre, past, weight = history.update(stamp, location, np.array(columns))
            read += weight * (self.sequence.apply(centre, past) - read)
        return _toward_margin(read[0], read[1], frame)


def _toward_margin(location: float, scale: float, frame: Frames) -> Estimate:
    """Move a frame that shows nothing to m = 0 and s = 1. In a sharp bend, s widens first."""
    bare = np.interp(frame.glance[image_statistics.HALVES].max(), _BLIND_DETAILS, (1, 0))
    harder = 0.5 * np.log1p(np.square(location / _BLIND_ERROR))
    errors = [frame.log_error, frame.log_error - harder]
    widening, centring = np.maximum(np.interp(errors, _BLIND_LOG_ERRORS, (0, 1)), bare)
    return Estimate((1 - centring) * location, np.sqrt((1 - widening) * scale * scale + widening))


class _History:
    """Exponential moving averages over the frames' stamps."""

    def __init__(self) -> None:
        self._clock = SequenceClock()
        self._past: deque[tuple[float, float]] = deque()  # time and m

    def update(self, stamp: int, location: float, covariates: Array) -> tuple[float, Array, float]:
        """Return the averaged m, the averaged covariates with m's jumps, and their weight."""
        time = self._clock.advance(stamp)
        if not time:
            self._past.clear()
            self._location, self._covariates = location, covariates
            self._jump = self._jump_time = 0.0
        else:
            step = time - self._past[-1][0]
            self._location += _share(step, _LOCATION_TIME, time) * (location - self._location)
            self._covariates = self._covariates + _share(step, _COVARIATE_TIME, time) * (
                covariates - self._covariates
            )
            self._note_jump(time, step, location)
        self._past.append((time, location))
        covariates = np.append(self._covariates, math.log(self._jump + _SMALLEST_JUMP))
        return self._location, covariates, min(self._jump_time / _WARM_UP, 1.0)

    def _note_jump(self, time: float, step: float, location: float) -> None:
        """Average the change of m since the newest frame that is at least _JUMP_LAG older."""
        then = time - _JUMP_LAG + JITTER
        while len(self._past) > 1 and self._past[1][0] <= then:
            self._past.popleft()
        if self._past[0][0] <= then:
            jump = abs(location - self._past[0][1])
            self._jump += _share(step, _COVARIATE_TIME, self._jump_time) * (jump - self._jump)
            self._jump_time += step


def _share(step: float, time_constant: float, elapsed: float) -> float:
    """Return a new value's weight in an average that began ``elapsed`` seconds earlier."""
    return math.expm1(-step / time_constant) / math.expm1(-(elapsed + step) / time_constant)
