"""A subscription to a topic whose message type is known only once someone publishes it."""

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from icnlm_ros.errors import IcnlmError
from icnlm_ros.nodes.inputs.subscriptions import MatchedSubscription


class TypedInput:
    """Subscribes with the callback that ``handler_for`` returns for the published type's name.

    ``handler_for`` raises IcnlmError for an unsupported type. Only that type's package is imported.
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
        self._subscription: MatchedSubscription | None = None
        self._node, self._topic, self._handler_for, self._depth = node, topic, handler_for, depth
        try:
            self.name = node.resolve_topic_name(topic)
        except RuntimeError as error:
            raise IcnlmError(
                f"parameter {parameter} must be a topic's name, not {topic!r}"
            ) from error
        self._kind = ""  # the type of the current subscription
        self.problem = f"nothing publishes {self.name}"  # empty while there is a usable publisher

    def connect(self) -> None:
        """Follow the publishers as they come and go. Call this periodically."""
        offers = self._node.get_publishers_info_by_topic(self.name)
        self.problem = "" if offers else f"nothing publishes {self.name}"
        if self._subscription is not None:
            if not offers or any(offer.topic_type == self._kind for offer in offers):
                self._subscription.follow()
                return
            self._subscription.close()
            self._subscription = None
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
                self._subscription = MatchedSubscription(
                    self._node, message_type, self._topic, handler, self._depth, self._reliable
                )
                self._kind, self.problem = offer.topic_type, ""
                return
