"""The monitor's inputs from the vehicle: the measured steering angle, and who steers."""

import math
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from rclpy.node import Node

from icnlm_ros.common.fields import JOINT_STATE_TYPE, FieldReader, reader_for
from icnlm_ros.common.flags import flag_field, is_engaged
from icnlm_ros.common.steering import Convention, is_kit_report, usual_steering
from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.errors import IcnlmError
from icnlm_ros.monitor.engagement import Engagement
from icnlm_ros.monitor.matching import Times
from icnlm_ros.nodes.inputs.any_type import TypedInput

SILENCE = 2.0  # [s] without a message
_BOOL = "std_msgs/msg/Bool"
_QUEUE = 50  # half a second of a CAN bus's steering


def times_of(message: Any) -> Times:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    seconds = stamp_to_nanoseconds(stamp) / NANOSECONDS if hasattr(stamp, "nanosec") else 0.0
    return Times(seconds, time.monotonic())


class SteeringInput:
    """Calls ``on_angle`` with degrees to the left, of the tire or the wheel as ``convention`` says.

    If the message is a drive-by-wire kit's report, its ``enabled`` flag goes to ``engagement``.
    """

    def __init__(
        self,
        node: Node,
        options: SimpleNamespace,
        on_angle: Callable[[Times, float], None],
        engagement: Engagement,
    ) -> None:
        self._topic, _, self._field = options.steering_topic.partition(":")
        self._options, self._on_angle, self._engagement = options, on_angle, engagement
        self._heard, self._unreadable = -math.inf, ""
        self.convention = Convention()
        self._input = TypedInput(node, "steering_topic", self._topic, self._handler_for, _QUEUE)
        self.connect = self._input.connect

    def problem(self, now: float) -> str:
        """Return why no steering is arriving, or an empty string."""
        if now - self._heard <= SILENCE:
            return ""
        return self._input.problem or self._unreadable or f"no steering on {self._input.name}"

    def _handler_for(self, kind: str) -> Callable[[Any], None]:
        usual, stated = usual_steering(kind, self._topic) or ("", Convention())
        if not (self._field or usual or kind == JOINT_STATE_TYPE):
            raise IcnlmError(f"so name the field too, as steering_topic {self._topic}:FIELD")
        stated = stated if self._field in ("", usual) else Convention()
        self.convention = stated.overridden_by(self._options)
        if missing := self.convention.missing():
            names = " and ".join(f"{name} ({hint})" for name, hint in missing.items())
            raise IcnlmError(f"which does not say what its values mean; set {names}")
        reader = reader_for(kind, self._input.name, self._field or usual)
        from_kit = is_kit_report(kind)

        def on_message(message: Any) -> None:
            if from_kit and hasattr(message, "enabled"):
                self._engagement.hear_report(time.monotonic(), bool(message.enabled))
            try:
                value = reader.read(message)
                reader.finish()
            except IcnlmError as error:
                self._unreadable = str(error)
                return
            if value is not None and math.isfinite(value):
                times = times_of(message)
                self._heard, self._unreadable = times.arrival, ""
                self._on_angle(times, value * self.convention.degrees_left)

        return on_message


class EngagedInput:
    """Passes the flag to ``engagement``, and calls ``on_refuted`` if that had assumed wrongly."""

    def __init__(
        self, node: Node, topic: str, engagement: Engagement, on_refuted: Callable[[], None]
    ) -> None:
        topic, _, self._field = topic.partition(":")
        self._engagement, self._on_refuted = engagement, on_refuted
        self._input = TypedInput(node, "engaged_topic", topic, self._handler_for, reliable=True)
        self.connect = self._input.connect
        self._unreadable = ""

    def is_engaged(self, now: float) -> bool:
        return bool(self._engagement.judge(now))

    def problem(self, now: float) -> str:
        """Return why it is unknown who steers, or an empty string."""
        if problem := self._input.problem or self._unreadable:
            return problem
        return f"no word on {self._input.name}" if self._engagement.judge(now) is None else ""

    def caveat(self, now: float) -> str:
        """Return a note to append to a verdict while a person is only assumed to steer."""
        if self._engagement.is_assumed(now):
            return f" (no word on {self._input.name} yet, so a person is assumed to steer)"
        return ""

    def _handler_for(self, kind: str) -> Callable[[Any], None]:
        if not (field := self._field or flag_field(kind)):
            raise IcnlmError("not a Bool or a ControlModeReport; name its field as TOPIC:FIELD")
        if kind == _BOOL:  # only a Bool may be silent; other reports are sent periodically
            self._engagement.await_flag(time.monotonic())
        reader = FieldReader(self._input.name, field)

        def on_message(message: Any) -> None:
            try:
                value = reader.read(message) or 0.0
            except IcnlmError as error:
                self._unreadable = str(error)
                return
            self._unreadable = ""
            if self._engagement.hear_flag(is_engaged(value, kind, field)):
                self._on_refuted()

        return on_message
