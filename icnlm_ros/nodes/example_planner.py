"""An example to copy: scores a planner's candidate angles, and logs the best. It drives nothing."""

import math
import time

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray

from icnlm_ros import IcnlmError, SteeringDensity
from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.nodes.runner import run_node

CANDIDATES = np.radians(np.linspace(-4.0, 4.0, 81))  # tire angles; a real planner brings its own
HALF_WIDTH = math.radians(0.05)
SUPERVISOR_TIMEOUT = 0.5  # [s]


class ExamplePlanner(Node):
    """Publishes each candidate's probability on ``~/scores``, or none while there is no trust."""

    def __init__(self) -> None:
        super().__init__("example_planner")
        self._trusted_until = 0.0
        self._scores = self.create_publisher(Float64MultiArray, "~/scores", 1)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(HandoverRequest, "handover_request", self._on_handover, latched)
        self.create_subscription(SteeringDistribution, "steering_distribution", self._on_frame, 1)

    def _on_handover(self, message: HandoverRequest) -> None:
        nominal = message.state == HandoverRequest.STATE_NOMINAL
        self._trusted_until = time.monotonic() + SUPERVISOR_TIMEOUT if nominal else 0.0

    def _on_frame(self, message: SteeringDistribution) -> None:
        scores = []
        if time.monotonic() < self._trusted_until:
            try:
                density = SteeringDensity(message)
            except IcnlmError as error:
                self.get_logger().warning(str(error), throttle_duration_sec=1.0)
            else:
                scores = density.probability(
                    CANDIDATES - HALF_WIDTH, CANDIDATES + HALF_WIDTH
                ).tolist()
                best = CANDIDATES[np.argmax(scores)]
                self.get_logger().info(f"best: {best:+.4f} rad", throttle_duration_sec=1.0)
        self._scores.publish(Float64MultiArray(data=scores))


def main() -> int:
    return run_node(ExamplePlanner)
