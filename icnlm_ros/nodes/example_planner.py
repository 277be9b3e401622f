"""An example to copy: scores a planner's candidate angles, and logs the best. It drives nothing."""

import math
import time

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from icnlm_ros import IcnlmError, SteeringDensity
from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.nodes.runner import run_node

CANDIDATES = np.radians(np.linspace(-4.0, 4.0, 81))  # tire angles; a real planner brings its own
HALF_WIDTH = math.radians(0.05)
SUPERVISOR_TIMEOUT = FRAME_TIMEOUT = 0.5  # [s]
WATCHDOG_PERIOD = 0.05  # [s]


class ExamplePlanner(Node):
    """Publishes each candidate's probability on ``~/scores``, or none while there is no trust."""

    def __init__(self) -> None:
        super().__init__("example_planner")
        self._trusted_until = self._fresh_until = 0.0
        self._scores = self.create_publisher(Float64MultiArray, "~/scores", 1)
        # Not transient-local: the stored request of a supervisor that hangs would seem recent.
        self.create_subscription(HandoverRequest, "handover_request", self._on_handover, 1)
        self.create_subscription(SteeringDistribution, "steering_distribution", self._on_frame, 1)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs even if /clock does not
        self.create_timer(WATCHDOG_PERIOD, self._withdraw_if_unsafe, clock=steady)

    def _on_handover(self, message: HandoverRequest) -> None:
        nominal = message.state == HandoverRequest.STATE_NOMINAL
        self._trusted_until = time.monotonic() + SUPERVISOR_TIMEOUT if nominal else 0.0
        self._withdraw_if_unsafe()

    def _withdraw_if_unsafe(self) -> None:
        """The last scores must not stand when the frames or the supervisor stop."""
        if time.monotonic() >= min(self._trusted_until, self._fresh_until):
            self._scores.publish(Float64MultiArray())

    def _on_frame(self, message: SteeringDistribution) -> None:
        scores, self._fresh_until = [], time.monotonic() + FRAME_TIMEOUT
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
