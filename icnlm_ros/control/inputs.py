"""Timeouts on the controller's inputs."""

import math
from enum import Enum

_STREAM_TIME = 1.0  # [s] of messages with no gap, after which an optional input can time out


class Input(Enum):
    """An input of the controller. The value is the reason that is given when it times out."""

    SUPERVISOR = "the supervisor is silent"
    FRAMES = "no steering distribution is arriving"
    TARGET = "no target speed is arriving"
    DEADMAN = "the dead-man switch is silent"
    OVERRIDE = "the override switch is silent"


class Inputs:
    """Times each input from the stamp of its last message.

    An optional input may be sent only on change, so it can time out only if it was streaming.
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
        """Describe the first input that has timed out, or return an empty string."""
        for source, arrival in self._arrivals.items():
            age = self._ages[source]
            is_watched = source in self._required or arrival - self._streams[source] >= _STREAM_TIME
            if is_watched and now - arrival + age > self._timeout:
                late = f"; its messages come {age:.1f} s late, so check the link and the clocks"
                return source.value + late * (age > self._timeout / 2)
        return ""
