"""The vehicle's speed, from whichever message type its topic carries."""

import math
import operator
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from icnlm_ros.common.steering import SPEED_FIELDS
from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.stamp_age import StampAge
from icnlm_ros.nodes.typed_input import TypedInput


class SpeedInput:
    """Call ``connect`` now and then."""

    def __init__(
        self, node: Node, topic: str, timeout: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._node, self._timeout, self._clock, self._field = node, timeout, clock, ""
        self._speed, self._arrival, self._stamp = math.nan, -math.inf, 0
        self._ages, self._age = StampAge(timeout), 0.0  # on arrival
        self._input = TypedInput(node, "speed_topic", topic, self._handler_for)
        self.connect = self._input.connect

    def speed(self, now: float) -> float:
        """[m/s], or NaN if it is missing or stale."""
        return self._speed if now - self._arrival + self._age <= self._timeout else math.nan

    def describe(self, now: float) -> str:
        speed = self.speed(now)
        if math.isfinite(speed):
            return f"{speed:.1f} m/s"
        if now - self._arrival <= self._timeout < self._age:
            return f"the speed on {self._input.name} arrives {self._age:.1f} s late"
        return self._input.problem or f"no recent speed on {self._input.name}"

    def _handler_for(self, kind: str) -> Callable[[Any], None]:
        if kind not in SPEED_FIELDS:
            raise IcnlmError(f"not one of {', '.join(SPEED_FIELDS)}")
        self._field = SPEED_FIELDS[kind]
        return self._on_message

    def _on_message(self, message: Any) -> None:
        """A message that repeats its stamp is no news."""
        stamp = stamp_to_nanoseconds(message.header.stamp)
        if not stamp or stamp != self._stamp:
            self._speed = float(operator.attrgetter(self._field)(message))
            self._arrival, self._stamp = self._clock(), stamp
            ros_now = self._node.get_clock().now().nanoseconds / NANOSECONDS
            self._age = max(self._ages.measure(self._arrival, ros_now, stamp / NANOSECONDS), 0.0)
