"""The clock that a node times its inputs by, and the age of a message on that clock."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.handover.paced_clock import PacedClock
from icnlm_ros.handover.stamp_age import StampAge


class InputClock:
    """A steady clock in seconds, slowed to the pace of simulated time under ``use_sim_time``."""

    def __init__(self, node: Node, steady: Callable[[], float] = time.monotonic) -> None:
        self._node, self._steady = node, steady
        self._paced = PacedClock() if node.get_parameter("use_sim_time").value else None

    def now(self) -> float:
        return self._paced.read(self._steady(), self.ros_now()) if self._paced else self._steady()

    def ros_now(self) -> float:
        return self._node.get_clock().now().nanoseconds / NANOSECONDS


class MessageAge:
    """Measures the age of one topic's messages by their stamps. An unstamped one has age 0."""

    def __init__(self, clock: InputClock, timeout: float) -> None:
        self._clock, self._ages = clock, StampAge(timeout)
        self._stamp, self._taken = 0, 0.0

    def __call__(self, message: Any) -> tuple[float, float]:
        """Return the current time and the age. A repeated stamp does not reset the age."""
        now, stamped = self._clock.now(), getattr(message, "header", message)
        stamp = stamp_to_nanoseconds(stamped.stamp) if hasattr(stamped, "stamp") else 0
        if not stamp or stamp != self._stamp:
            age = self._ages.measure(now, self._clock.ros_now(), stamp / NANOSECONDS)
            self._stamp, self._taken = stamp, now - max(age, 0.0)
        return now, now - self._taken
