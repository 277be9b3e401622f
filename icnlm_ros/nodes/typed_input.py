"""A subscription to a topic whose message type is known only once someone publishes it."""

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from icnlm_ros.errors import IcnlmError


class TypedInput:
    """``handler_for`` gives the callback for a type, or raises IcnlmError.

    Only that type's package is imported. A latched publisher's last message is taken too.
    With ``reliable``, a lost message is sent again if the publishers offer that.
    """

    def __init__(
        self,
        node: Node,
        parameter: str,
        topic: str,
        handler_for: Callable[[str], Callable[[Any], None]],
        depth: int = 1,
        reliable: bool = False,
    ) -> None:
        self._reliable = reliable
        self._node, self._topic, self._handler_for, self._depth = node, topic, handler_for, depth
        try:
            self.name = node.resolve_topic_name(topic)
        except RuntimeError as error:
            raise IcnlmError(
                f"parameter {parameter} must be a topic's name, not {topic!r}"
            ) from error
        self.problem = f"nothing publishes {self.name}"  # empty once it has subscribed

    def connect(self) -> None:
        """Call it now and then."""
        offers = self._node.get_publishers_info_by_topic(self.name) if self.problem else []
        for offer in offers:
            package, *_, name = offer.topic_type.split("/")
            try:
                handler = self._handler_for(offer.topic_type)
                message_type = getattr(importlib.import_module(f"{package}.msg"), name)
            except IcnlmError as error:
                self.problem = f"{self.name} is a {offer.topic_type}, {error}"
            except (ImportError, AttributeError):
                self.problem = f"{self.name} needs {package}; source the workspace that has it"
            else:
                qos = self._qos_for([each.qos_profile for each in offers])
                self._node.create_subscription(message_type, self._topic, handler, qos)
                self.problem = ""
                return

    def _qos_for(self, offered: list[QoSProfile]) -> QoSProfile:
        if all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offered):
            if all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered):
                return QoSProfile(depth=self._depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            if self._reliable:
                return QoSProfile(depth=self._depth)
        return QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
