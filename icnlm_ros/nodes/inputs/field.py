"""One number or flag from a topic of any type, which a parameter names as TOPIC[:FIELD]."""

import math
import re
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from icnlm_ros.common.fields import reader_for
from icnlm_ros.common.steering import speed_field
from icnlm_ros.errors import IcnlmError
from icnlm_ros.nodes.inputs.any_type import TypedInput
from icnlm_ros.nodes.inputs.message_age import MessageAge

_NUMBERS = r"std_msgs/msg/(Bool|U?Int\d+|Float\d+)"
_QUEUE = 20  # so that a brief press is not overwritten by the next message


class FieldInput:
    """Calls ``on_value`` with the time, the value and its age. Call ``connect`` periodically.

    A minus sign before the field negates the value, and an unreadable message gives NaN. With
    ``is_odometry``, only the newest message counts, and a twist may be in the world's frame.
    """

    def __init__(
        self,
        node: Node,
        parameter: str,
        place: str,
        ages: MessageAge,
        on_value: Callable[[float, float, float], None],
        is_odometry: bool = False,
    ) -> None:
        topic, _, field = place.partition(":")
        self._field, self._sign = field.removeprefix("-"), -1 if field.startswith("-") else 1
        self._ages, self._on_value, self._is_odometry = ages, on_value, is_odometry
        self._unreadable = ""
        depth, reliable = (1, False) if is_odometry else (_QUEUE, True)
        self._input = TypedInput(node, parameter, topic, self._handler_for, depth, reliable)
        self.name, self.connect = self._input.name, self._input.connect

    @property
    def problem(self) -> str:
        """Return why no value can arrive, or an empty string."""
        return self._input.problem or self._unreadable

    def _handler_for(self, kind: str) -> Callable[[Any], None]:
        field = self._field or ("data" if re.fullmatch(_NUMBERS, kind) else speed_field(kind))
        if not field:
            raise IcnlmError("so name the field too, as TOPIC:FIELD")
        reader = reader_for(kind, self.name, field, self._is_odometry and not self._field)

        def on_message(message: Any) -> None:
            try:
                value, self._unreadable = reader.read(message), ""
            except IcnlmError as error:
                value, self._unreadable = math.nan, str(error)
            if value is not None:
                now, age = self._ages(message)
                self._on_value(now, self._sign * value, age)

        return on_message
