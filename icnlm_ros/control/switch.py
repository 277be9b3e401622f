"""Interpretation of a topic's numbers as an on/off switch."""

import math
import re

from icnlm_ros.errors import IcnlmError

_PULLED = -0.5  # joy's trigger goes from +1 or 0 at rest to -1


class Switch:
    """A switch of 0 and 1, a gamepad's axis, or a number that is compared with a threshold.

    ``text`` is the value of ``parameter``: TOPIC[:FIELD], which may end in a threshold like
    ``>0.5``.
    """

    def __init__(self, parameter: str, text: str) -> None:
        self.place, *comparison = (each.strip() for each in re.split("([<>])", text, maxsplit=1))
        self._parameter, self._is_axis = parameter, bool(re.search(r":axes\W", self.place))
        self._rest: float | None = None
        self._threshold: tuple[bool, float] | None = None  # (is on above the value, the value)
        self.problem = ""  # why the switch can never be on
        if comparison:
            try:
                self._threshold = comparison[0] == ">", float(comparison[1])
            except ValueError as error:
                raise IcnlmError(
                    f"parameter {parameter} must end in a threshold such as >0.5, not {text!r}"
                ) from error

    def read(self, value: float) -> bool | None:
        """Return whether this value is on, or None if it is neither on nor off."""
        if math.isnan(value):  # from a message that cannot be read
            return None
        if self._threshold is not None:
            above, threshold = self._threshold
            return value > threshold if above else value < threshold
        if self._is_axis:
            if self._rest is None:
                self._rest = 1.0 if value == 1 else 0.0
            return value <= _PULLED if value <= _PULLED or value == self._rest else None
        if value not in (0, 1):  # an analogue input, whose 1 may be a trigger at rest
            self.problem = (
                f"{self.place} gives {value:g}, and a switch only 0 or 1; add a threshold to "
                f"{self._parameter}, as in {self.place}>0.5"
            )
        return None if value and self.problem else bool(value)
