"""One number or flag from a topic of any type, which a parameter names as TOPIC[:FIELD]."""

import math
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from icnlm_ros.common.fields import reader_for
from icnlm_ros.common.steering import speed_field
from icnlm_ros.errors import IcnlmError
from icnlm_ros.nodes.typed_input import TypedInput

_QUEUE = 20  # so that a brief press is not overwritten by the next message


class FieldInput:
    """Call ``connect`` now and then. ``on_value`` gets NaN for a message that cannot be read."""

    def __init__(
        self, node: Node, parameter: str, place: str, on_value: Callable[[float], None]
    ) -> None:
        topic, _, self._field = place.partition(":")
        self._on_value, self._unreadable = on_value, ""
        self._input = TypedInput(node, parameter, topic, self._handler_for, _QUEUE, reliable=True)
        self.connect = self._input.connect

    @property
    def problem(self) -> str:
        """Why no value can come, or nothing."""
        return self._input.problem or self._unreadable

    def _handler_for(self, kind: str) -> Callable[[Any], None]:
        field = self._field or ("data" if kind.startswith("std_msgs/") else speed_field(kind))
        if not field:
            raise IcnlmError("so name the field too, as TOPIC:FIELD")
        reader = reader_for(kind, self._input.name, field)

        def on_message(message: Any) -> None:
            try:
                value, self._unreadable = reader.read(message), ""
            except IcnlmError as error:
                value, self._unreadable = math.nan, str(error)
            if value is not None:
                self._on_value(value)

        return on_message
