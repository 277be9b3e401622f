"""Joining a frame's distribution to the messages that other topics carry for it."""

from collections import deque
from typing import Generic, TypeVar

from icnlm_ros.common.sequence import LONGEST_GAP

_KEPT = 20  # twice the depth of a subscription
_Value = TypeVar("_Value")


class ByStamp(Generic[_Value]):
    """The last values of one topic. Stamps are in seconds."""

    def __init__(self, missing: _Value) -> None:
        self._missing, self._heard = missing, deque[tuple[float, _Value]](maxlen=_KEPT)

    def hear(self, stamp: float, value: _Value) -> None:
        self._heard.append((stamp, value))

    def at(self, stamp: float) -> _Value:
        """Return this frame's value, or else that of the latest frame shortly before it."""
        recent = (each for each in reversed(self._heard) if 0 <= stamp - each[0] <= LONGEST_GAP)
        return max(recent, key=lambda each: each[0], default=(stamp, self._missing))[1]

    def age(self, stamp: float) -> float:
        """Return the seconds from the last value to this frame, or 0 if the topic is unused."""
        return abs(stamp - self._heard[-1][0]) if self._heard else 0.0
