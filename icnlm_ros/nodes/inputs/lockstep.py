"""Waiting until the node that publishes a topic has processed its queued input."""

import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

_TIMEOUT = 2.0  # [s] a response can be lost while discovery is still under way


class Lockstep:
    """Sends an empty GetParameters request, which the node answers after its queued messages."""

    def __init__(self, node: Node, topic: str, on_answer: Callable[[], None]) -> None:
        self._node, self._topic, self._on_answer = node, node.resolve_topic_name(topic), on_answer
        self._client: Any = None
        self._future: Any = None
        self._asked = 0.0

    def connect(self) -> None:
        for other in [] if self._client else self._node.get_publishers_info_by_topic(self._topic):
            if not other.node_name.startswith("_NODE_NAME_UNKNOWN"):
                name = f"{other.node_namespace.rstrip('/')}/{other.node_name}/get_parameters"
                self._client = self._node.create_client(GetParameters, name)
                return

    def ask(self) -> None:
        """Send a request, unless the topic has no publisher whose service is ready."""
        self.connect()
        if self._client is not None and self._client.service_is_ready():
            if self._future is not None:
                self._client.remove_pending_request(self._future)
            self._future = self._client.call_async(GetParameters.Request())
            self._future.add_done_callback(lambda _: self._on_answer())
            self._asked = time.monotonic()

    @property
    def waiting(self) -> bool:
        pending = self._future is not None and not self._future.done()
        return pending and time.monotonic() - self._asked < _TIMEOUT
