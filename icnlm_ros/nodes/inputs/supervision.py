"""What perception knows of the supervisor, for the outputs that depend on its decision."""

import time

from rclpy.node import Node

from icnlm_ros.handover.doubts import PolicySettings
from icnlm_ros.handover.policy import State
from icnlm_ros.msg import FrameCriteria, HandoverRequest
from icnlm_ros.nodes.outputs.messages import ANY_PUBLISHER, LATCHED
from icnlm_ros.prediction import FrameStatus, Prediction


class Supervision:
    """Subscribes to the supervisor when it is first asked."""

    def __init__(self, node: Node) -> None:
        self._node, self._is_subscribed = node, False
        self._heard, self._request = 0.0, HandoverRequest()
        self._novelty_limit = PolicySettings.novelty_limit

    def state(self) -> tuple[State, str] | None:
        """Return the supervisor's state and its description, or None if it is silent."""
        if not self._is_subscribed:
            self._is_subscribed, subscribe = True, self._node.create_subscription
            subscribe(HandoverRequest, "handover_request", self._on_request, LATCHED)
            subscribe(FrameCriteria, "frame_criteria", self._on_criteria, ANY_PUBLISHER)
        is_recent = time.monotonic() - self._heard < PolicySettings.input_timeout
        if is_recent and self._request.state in set(State):
            return State(self._request.state), self._request.description
        return None

    def trusts(self, prediction: Prediction) -> bool:
        """Tell whether to steer by this frame. With no supervisor, the model's limit decides."""
        state = self.state()
        if prediction.status != FrameStatus.OK or prediction.novelty > self._novelty_limit:
            return False
        if state is None:
            return not self._heard and prediction.variance <= prediction.variance_limit
        return state[0] == State.NOMINAL

    def _on_request(self, request: HandoverRequest) -> None:
        self._heard, self._request = time.monotonic(), request

    def _on_criteria(self, criteria: FrameCriteria) -> None:
        self._novelty_limit = criteria.novelty_limit
