"""Format 3's filter over the frames. Every length of time is in seconds.

Each frame gets a trust from 0 to 1. With full trust the centre is a short moving average. With none
it stays where it was and grows older, and the distribution widens with its age.
"""

import math
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.sequence import SequenceClock
from icnlm_ros.common.units import Array
from icnlm_ros.model.kalman import ramp

_LONGEST_CHANGE_TIME = 3.0  # so that a blind camera is over the variance limit by then
# For steering of that pace. Where it changes faster, both shrink with the root of its time, as a
# Kalman filter's would.
_CENTRE_TIME = 0.1  # short, since it delays the steering
_PATIENCE = (0.25, 0.5)  # a surprise that lasts so long is the new view, in part and then in full

_COVARIATE_TIME = 0.3  # also how long a sequence takes to count in full
_SMALLEST_JUMP = 0.02  # on the z scale
_LEAST_CHANGE = 0.5  # of the picture; a car that stands must not make every movement a surprise
_SURPRISES = (1.1, 1.5)  # from where a frame begins to be distrusted, to where it is in full
_OLDEST = 10.0  # in times that the steering takes to change; nothing is left of it by then


class Observation(NamedTuple):
    """The input from one frame."""

    centre: float  # on the z scale
    covariates: Array  # logs that predict its error; the first is the network's own estimate
    picture: Array  # statistics that change little from one ordinary frame to the next
    blindness: float  # 0 where it shows a road, and 1 where it shows nothing to steer by


class State(NamedTuple):
    """The filter's state after one frame."""

    centre: Array
    covariates: Array  # averaged; then the log of the centre's recent jumps, and the lack of a past
    correlation: Array  # the correlation of today's z with that of the last trusted view


class Memory:
    """Filters one camera's frames. In ``change_time``, steering loses 63% of its correlation."""

    def __init__(self, change_time: float) -> None:
        self._change_time, self._clock = change_time, SequenceClock()
        self._pace = math.sqrt(change_time / _LONGEST_CHANGE_TIME)
        self._time = self._age = 0.0  # in the sequence, and since the last trusted frame
        self._seen = 0.0  # the time that trusted frames add up to
        self._jump = self._log_change = 0.0  # what is usual of late, for the centre and the picture

    def update(self, stamp: int, seen: Observation) -> State:
        """Filter one frame. The first frame of a sequence is treated like a single image."""
        if time := self._clock.advance(stamp):
            self._follow(time - self._time, seen)
        else:
            self._begin(seen)
        self._time = time
        warm = min(self._seen / _COVARIATE_TIME, 1.0)
        covariates = np.concatenate(
            [self._covariates, [warm * math.log(self._jump + _SMALLEST_JUMP), 1 - warm]]
        )
        return State(np.array(self._centre), covariates, np.exp(-self._age / self._change_time))

    def _begin(self, seen: Observation) -> None:
        self._centre, self._covariates, self._picture = seen.centre, seen.covariates, seen.picture
        self._seen = self._jump = self._log_change = 0.0
        self._age = -self._change_time * math.log(max(1 - seen.blindness, math.exp(-_OLDEST)))

    def _follow(self, step: float, seen: Observation) -> None:
        """Update the state. Changes are divided by the root of their time, to suit any rate."""
        waited = self._age + step
        difference, miss = seen.picture - self._picture, seen.centre - self._centre
        change = math.sqrt(float(difference @ difference) / (waited + _CENTRE_TIME / 2))
        log_change = math.log(max(change, _LEAST_CHANGE))
        trust = 1 - seen.blindness
        if self._seen:
            surprise = (
                (log_change - self._log_change)
                + max(float(seen.covariates[0] - self._covariates[0]), 0.0)
                + max(abs(miss) - self._jump, 0.0)
            )
            trust *= 1 - ramp(surprise, _SURPRISES) * (1 - ramp(self._age / self._pace, _PATIENCE))

        centre_time = self._pace * _CENTRE_TIME
        gain = -math.expm1(-waited / centre_time)
        self._centre += trust * gain * miss
        self._picture = self._picture + trust * difference
        self._age = min((1 - trust) * waited, _OLDEST * self._change_time)
        if trust:
            self._seen += trust * step
            share = math.expm1(-trust * step / _COVARIATE_TIME) / math.expm1(
                -self._seen / _COVARIATE_TIME
            )
            jump = abs(miss) * math.sqrt(centre_time * gain / waited)
            self._covariates = self._covariates + share * (seen.covariates - self._covariates)
            self._jump += share * (jump - self._jump)
            self._log_change += share * (log_change - self._log_change)
