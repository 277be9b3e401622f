"""What the frames so far say of the steering. Every length of time is in seconds.

Each frame gets a trust from 0 to 1. With full trust the centre is a short moving average. With
none it stays where it was and grows older, and reading.py widens the distribution by its age.
"""

import math
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.sequence import SequenceClock
from icnlm_ros.common.units import Array

LONGEST_CHANGE_TIME = 3.0  # so that a blind camera is over the variance limit by then
# For steering of that pace. Where it changes faster, both shrink with the root of its time, as a
# Kalman filter's would.
_CENTRE_TIME = 0.1  # short, since it delays the steering
_PATIENCE = (0.25, 0.5)  # a surprise that lasts so long is the new view, in part and then in full

_CLUE_TIME = 0.3  # also how long a sequence takes to count in full
_SMALLEST_JUMP = 0.02  # on the z scale
_LEAST_CHANGE = 0.5  # of the picture; a car that stands must not make every movement a surprise
_SURPRISES = (1.1, 1.5)  # from where a frame begins to be distrusted, to where it is in full
_OLDEST = 10.0  # in times that the steering takes to change; nothing is left of it by then


class Sight(NamedTuple):
    """What one frame says by itself."""

    centre: float  # on the z scale
    clues: Array  # logs that tell how far off that may be; the first is the network's own estimate
    picture: Array  # statistics that change little from one ordinary frame to the next
    blindness: float  # 0 where it shows a road, and 1 where it shows nothing to steer by


class Belief(NamedTuple):
    """The arrays may also hold many frames, one in each row."""

    centre: Array
    clues: Array  # averaged; then the log of the centre's recent jumps, and the lack of a past
    kept: Array  # the correlation of today's z with that of the last trusted view

    def take(self, rows: Array | slice) -> "Belief":
        return Belief(*(each[rows] for each in self))


class Memory:
    """Follows one camera's stamps. In ``change_time``, steering loses 63% of its correlation."""

    def __init__(self, change_time: float) -> None:
        self._change_time, self._clock = change_time, SequenceClock()
        self._pace = math.sqrt(change_time / LONGEST_CHANGE_TIME)
        self._time = self._age = 0.0  # in the sequence, and since the last trusted frame
        self._seen = 0.0  # the time that trusted frames add up to
        self._jump = self._log_change = 0.0  # what is usual of late, for the centre and the picture

    def update(self, stamp: int, sight: Sight) -> Belief:
        """A sequence's first frame gives what a single image does."""
        if time := self._clock.advance(stamp):
            self._follow(time - self._time, sight)
        else:
            self._begin(sight)
        self._time = time
        warm = min(self._seen / _CLUE_TIME, 1.0)
        clues = np.concatenate(
            [self._clues, [warm * math.log(self._jump + _SMALLEST_JUMP), 1 - warm]]
        )
        return Belief(np.array(self._centre), clues, np.exp(-self._age / self._change_time))

    def _begin(self, sight: Sight) -> None:
        self._centre, self._clues, self._picture = sight.centre, sight.clues, sight.picture
        self._seen = self._jump = self._log_change = 0.0
        self._age = -self._change_time * math.log(max(1 - sight.blindness, math.exp(-_OLDEST)))

    def _follow(self, step: float, sight: Sight) -> None:
        """Changes are divided by the root of their time, so that they suit any frame rate."""
        waited = self._age + step
        difference, miss = sight.picture - self._picture, sight.centre - self._centre
        change = math.sqrt(float(difference @ difference) / (waited + _CENTRE_TIME / 2))
        log_change = math.log(max(change, _LEAST_CHANGE))
        trust = 1 - sight.blindness
        if self._seen:
            surprise = (
                (log_change - self._log_change)
                + max(float(sight.clues[0] - self._clues[0]), 0.0)
                + max(abs(miss) - self._jump, 0.0)
            )
            trust *= 1 - ramp(surprise, *_SURPRISES) * (
                1 - ramp(self._age / self._pace, *_PATIENCE)
            )

        centre_time = self._pace * _CENTRE_TIME
        gain = -math.expm1(-waited / centre_time)
        self._centre += trust * gain * miss
        self._picture = self._picture + trust * difference
        self._age = min((1 - trust) * waited, _OLDEST * self._change_time)
        if trust:
            self._seen += trust * step
            share = math.expm1(-trust * step / _CLUE_TIME) / math.expm1(-self._seen / _CLUE_TIME)
            jump = abs(miss) * math.sqrt(centre_time * gain / waited)
            self._clues = self._clues + share * (sight.clues - self._clues)
            self._jump += share * (jump - self._jump)
            self._log_change += share * (log_change - self._log_change)


def ramp(value: float, start: float, end: float) -> float:
    """0 up to the start, 1 from the end on, and straight between. The end may be the lower."""
    return min(max((value - start) / (end - start), 0.0), 1.0)
