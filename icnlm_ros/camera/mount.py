"""Watching a camera's mount, a few times a second. None of this feeds the steering angle."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.camera.frame import Frame
from icnlm_ros.common.sequence import JITTER, SequenceClock


class Mount(NamedTuple):
    """The range of columns that the car may be heading for. The default is the whole width."""

    leftmost: float = motion.ANYWHERE[0]  # as a share of the width
    rightmost: float = motion.ANYWHERE[1]


class MountWatcher:
    """Follows one camera's frames. ``heading`` holds FocusFinder's place and focal length."""

    def __init__(self, heading: tuple[float, ...], period: float) -> None:
        self._heading, self._period = heading, period
        self._clock = SequenceClock()
        self.pairs = 0  # the number of pairs of frames that have been tracked
        self._forget()

    def _forget(self) -> None:
        self._focus = motion.FocusFinder(self._period, *self._heading)
        self._first: Frame | None = None
        self._first_time = -math.inf

    def update(self, stamp: int, frame: Callable[[], Frame]) -> Mount:
        """Add a frame of the tracked size. One that comes twice or out of order is ignored."""
        if not self._clock.has_passed(stamp):
            self._follow(self._clock.advance(stamp), frame)
        return Mount(*self._focus.columns)

    def _follow(self, time: float, frame: Callable[[], Frame]) -> None:
        if not time:
            self._forget()
        span = time - self._first_time
        if self._first is not None and span >= motion.SPAN - JITTER:
            if span <= motion.LONGEST_SPAN:
                first, second = map(motion.detail, (self._first, frame()))
                if np.array_equal(first, second):
                    return  # the first again, with a new stamp
                self._focus.add(first, second, span)
                self.pairs += 1
            self._first = None
        if span >= self._period - JITTER:
            self._first, self._first_time = frame(), time
