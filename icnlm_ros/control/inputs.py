"""The controller's inputs that must keep coming."""

import math
from enum import Enum

_STREAM = 1.0  # [s] of messages with no gap, from which an optional input must keep coming


class Input(Enum):
    """Each has the words for its silence."""

    SUPERVISOR = "the supervisor is silent"
    FRAMES = "no steering distribution is arriving"
    TARGET = "no target speed is arriving"
    DEADMAN = "the dead-man switch is silent"
    OVERRIDE = "the override switch is silent"


class Inputs:
    """Times each input from the stamp of its last message.

    One that is not ``required`` may be sent only when it changes. It is watched while it streams.
    """

    def __init__(self, required: list[Input], timeout: float) -> None:
        self._required, self._timeout = required, timeout
        self._arrivals = dict.fromkeys(Input, -math.inf)
        self._streams = dict.fromkeys(Input, -math.inf)  # when the last gap ended
        self._ages = dict.fromkeys(Input, 0.0)  # on arrival

    def hear(self, now: float, source: Input, age: float) -> None:
        if now - self._arrivals[source] > self._timeout:
            self._streams[source] = now
        self._arrivals[source], self._ages[source] = now, age

    def silence(self, now: float) -> str:
        """Return the first input that is missing in words, or nothing."""
        for source, arrival in self._arrivals.items():
            age = self._ages[source]
            is_watched = source in self._required or arrival - self._streams[source] >= _STREAM
            if is_watched and now - arrival + age > self._timeout:
                late = f"; its messages come {age:.1f} s late, so check the link and the clocks"
                return source.value + late * (age > self._timeout / 2)
        return ""
