"""Interpolation of the measured steering at each distribution's time. Times are in seconds."""

import bisect
from collections import deque
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

_LONGEST_GAP = 0.5  # between the two measurements around a frame, as in a recording
_MAX_CLOCK_OFFSET = 5.0  # stamps that lie further apart come from unrelated clocks
_MOST_MEASUREMENTS, _MOST_WAITING = 5000, 200
_STILL_TIME = 3.0


class Times(NamedTuple):
    stamp: float  # 0 if it is not set
    arrival: float  # by a steady clock


class Match(NamedTuple):
    time: float
    angle: float
    is_still: bool  # the wheel had not moved at all for some seconds


class Matcher(Generic[Item]):
    """Pairs items with measurements by stamp, or by arrival if stamps are unset or unrelated."""

    def __init__(self) -> None:
        self._measured: deque[tuple[float, float, float, bool]] = deque(maxlen=_MOST_MEASUREMENTS)
        self._waiting: deque[tuple[Times, Item]] = deque(maxlen=_MOST_WAITING)
        self._moved = Times(0.0, 0.0)
        self.by_stamp = True

    def measure(self, times: Times, angle: float) -> None:
        measured = self._measured
        if measured and times.stamp < measured[-1][0]:
            if measured[-1][0] - times.stamp < _LONGEST_GAP:
                return  # it has arrived out of order
            measured.clear()  # a recording starts again
        if not measured or angle != measured[-1][2]:
            self._moved = times
        resting = (times.stamp - self._moved.stamp) or (times.arrival - self._moved.arrival)
        measured.append((*times, angle, resting >= _STILL_TIME))

    def expect(self, times: Times, item: Item) -> None:
        self._waiting.append((times, item))

    def matches(self) -> list[tuple[Item, Match]]:
        """Pop the items whose steering has arrived. Those in a gap of the steering are dropped."""
        found = []
        while self._waiting and self._measured:
            times, item = self._waiting[0]
            newest = Times(*self._measured[-1][:2])
            lead = (newest.stamp - times.stamp) - max(newest.arrival - times.arrival, 0.0)
            related = (
                abs(lead) < _MAX_CLOCK_OFFSET or abs(newest.stamp - times.stamp) < _MAX_CLOCK_OFFSET
            )
            self.by_stamp = bool(times.stamp and newest.stamp and related)
            clock = 0 if self.by_stamp else 1
            if newest[clock] < times[clock]:
                break
            self._waiting.popleft()
            if match := self._at(times[clock], clock):
                found.append((item, match))
        return found

    def _at(self, time: float, clock: int) -> Match | None:
        index = bisect.bisect_left(self._measured, time, key=itemgetter(clock))
        after, before = self._measured[index], self._measured[max(index - 1, 0)]
        if after[clock] == time:
            return Match(time, *after[2:])
        gap = after[clock] - before[clock]
        if not 0 < gap <= _LONGEST_GAP:
            return None
        angle = before[2] + (time - before[clock]) / gap * (after[2] - before[2])
        return Match(time, angle, after[3])
