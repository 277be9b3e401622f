"""A subscription whose QoS follows that of the topic's publishers."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_ANY_PUBLISHER = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)


class MatchedSubscription:
    """Receives from every publisher, including the stored message of a transient-local one.

    No single QoS does both, so each durability gets its own subscription. With ``reliable``, lost
    messages are sent again if the publishers offer that.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        depth: int = 1,
        reliable: bool = False,
    ) -> None:
        self._node, self._kind, self._topic, self._callback = node, kind, topic, callback
        self._depth, self._reliable = depth, reliable
        self._name = node.resolve_topic_name(topic)
        self._subscriptions: dict[tuple[Any, Any], Any] = {}
        self.follow()

    def follow(self) -> None:
        """Adapt the subscriptions to the current publishers. Call this periodically."""
        offers = self._node.get_publishers_info_by_topic(self._name)
        wanted = self._policies_for([offer.qos_profile for offer in offers])
        wanted = wanted or set(self._subscriptions) or {_ANY_PUBLISHER}
        for reliability, durability in wanted - self._subscriptions.keys():
            qos = QoSProfile(depth=self._depth, reliability=reliability, durability=durability)
            self._subscriptions[reliability, durability] = self._node.create_subscription(
                self._kind, self._topic, self._callback, qos
            )
        for unwanted in self._subscriptions.keys() - wanted:
            self._node.destroy_subscription(self._subscriptions.pop(unwanted))

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _policies_for(self, offered: list[QoSProfile]) -> set[tuple[Any, Any]]:
        policies = set()
        for durability in {qos.durability for qos in offered}:
            latched = durability == DurabilityPolicy.TRANSIENT_LOCAL
            group = (qos for qos in offered if qos.durability == durability)
            reliable = (latched or self._reliable) and all(
                qos.reliability == ReliabilityPolicy.RELIABLE for qos in group
            )
            policies.add(
                (
                    ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
                    durability if latched else DurabilityPolicy.VOLATILE,
                )
            )
        return policies
