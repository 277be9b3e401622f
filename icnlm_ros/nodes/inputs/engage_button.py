"""A button that acknowledges a handover and then engages the controller."""

import math
from collections.abc import Callable

from rclpy.node import Node
from std_srvs.srv import Trigger

from icnlm_ros.control.switch import Switch
from icnlm_ros.nodes.inputs.field import FieldInput
from icnlm_ros.nodes.inputs.message_age import MessageAge

_PATIENCE = 0.5  # [s] from a press, so that the car never starts long after it


class EngageButton:
    """Only a change from off to on counts, so a button that sticks engages once at most."""

    def __init__(
        self, node: Node, text: str, ages: MessageAge, engage: Callable[[], tuple[bool, str]]
    ) -> None:
        self._switch = Switch("engage_topic", text)
        self._engage, self._log = engage, node.get_logger()
        self._acknowledge = node.create_client(Trigger, "supervisor/acknowledge")
        button = FieldInput(node, "engage_topic", self._switch.place, ages, self._hear)
        self.connect = button.connect
        self._was_off, self._deadline, self._refusal = False, math.inf, ""

    def _hear(self, now: float, value: float, age: float) -> None:
        if (is_on := self._switch.read(value)) is None:
            return
        if is_on and self._was_off:
            self._deadline, self._refusal = now - age + _PATIENCE, "its message came late"
            if now < self._deadline and self._acknowledge.service_is_ready():
                self._acknowledge.call_async(Trigger.Request())
        self._was_off = not is_on

    def follow(self, now: float) -> None:
        """Try to engage after a press, and log why if that fails. Call this at every step."""
        if now >= self._deadline:
            self._deadline = math.inf
            self._log.warning(f"the button has not engaged, since {self._refusal}")
        elif self._deadline < math.inf:
            engaged, self._refusal = self._engage()
            self._deadline = math.inf if engaged else self._deadline
