"""The controller's command topic, and whether a command on it reaches the car."""

from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible
from std_msgs.msg import Header

from icnlm_ros.control.limits import Command
from icnlm_ros.nodes.outputs import command_messages
from icnlm_ros.nodes.outputs.messages import LATCHED

_TOPIC = "command"
# The graph lists an unset duration as a very long one, which qos_check_compatible takes literally.
_NEVER = Duration(seconds=86400)
_OFFERED = QoSProfile(
    depth=1, durability=LATCHED.durability, deadline=_NEVER, liveliness_lease_duration=_NEVER
)


class CommandOutput:
    """Publishes commands as transient-local, which is compatible with every subscriber."""

    def __init__(self, node: Node, kind: str, frame_id: str) -> None:
        self._node, self._kind, self._frame_id = node, kind, frame_id
        self._class = command_messages.message_class(kind)
        self._name = node.resolve_topic_name(_TOPIC)
        self._publisher, self._has_sent = node.create_publisher(self._class, _TOPIC, LATCHED), False

    @property
    def has_subscriber(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, command: Command, wheelbase: float) -> None:
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._frame_id)
        message = self._class()
        command_messages.fill(message, self._kind, command, header, wheelbase)
        self._publisher.publish(message)
        self._has_sent = True

    def withdraw(self) -> None:
        """Drop the last command, which a subscriber that starts later would receive and obey.

        That takes a new publisher. A lifespan would drop all commands between unsynchronised hosts.
        """
        if self._has_sent:
            self._node.destroy_publisher(self._publisher)
            self._publisher = self._node.create_publisher(self._class, _TOPIC, LATCHED)
            self._has_sent = False

    def problem(self) -> str:
        """Return why the topic has another publisher or no subscriber, or an empty string."""
        rivals = [_node_of(each) for each in self._node.get_publishers_info_by_topic(self._name)]
        if (own := self._node.get_fully_qualified_name()) in rivals:
            rivals.remove(own)
        if rivals:
            return (
                f"another node publishes on {self._name}: {', '.join(rivals)}; end it, or put a "
                "mux before the car (a node that has crashed stays listed for up to 20 s)"
            )
        if self.has_subscriber:
            return ""
        nobody = (
            f"nothing subscribes to {self._name}; start the car's driver, or set command:=TOPIC"
        )
        return self.mismatch() or nobody

    def mismatch(self) -> str:
        """Return why a subscribing node cannot receive the commands, or an empty string."""
        subscribers = self._node.get_subscriptions_info_by_topic(self._name)
        problems = [(_node_of(each), self._subscriber_problem(each)) for each in subscribers]
        served = {node for node, problem in problems if not problem}
        return next((f"{node} {problem}" for node, problem in problems if node not in served), "")

    def _subscriber_problem(self, subscriber: Any) -> str:
        if (kind := command_messages.KINDS.get(subscriber.topic_type)) != self._kind:
            remedy = f"set control:={kind}" if kind else "convert the command, or use another topic"
            return f"takes a {subscriber.topic_type} on {self._name}; {remedy}"
        verdict, reason = qos_check_compatible(_OFFERED, subscriber.qos_profile)
        if verdict == QoSCompatibility.ERROR:
            return f"asks for a QoS on {self._name} that is not offered ({reason}); relax that"
        return ""


def _node_of(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
