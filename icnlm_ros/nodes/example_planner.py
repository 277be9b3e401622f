"""An example planner to copy. It scores candidate paths and slows for bends, but drives nothing."""

import math
import time

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Float64, Float64MultiArray

from icnlm_ros import IcnlmError, SteeringDensity
from icnlm_ros.msg import HandoverRequest, SteeringDistribution, SteeringForecast
from icnlm_ros.nodes.runner import run_node

CANDIDATES = np.radians(np.linspace(-4.0, 4.0, 81))  # tire angles; a real planner brings its own
HALF_WIDTH = math.radians(0.05)
CRUISE_SPEED = 25.0  # [m/s]
LATERAL, BRAKING = 2.0, 1.5  # [m/s^2] comfortable accelerations
SUPERVISOR_TIMEOUT = FRAME_TIMEOUT = 0.5  # [s]
WATCHDOG_PERIOD = 0.05  # [s]


def score_paths(present: float, forecast: SteeringForecast) -> list[float]:
    """Return the probability of each path, which turns the wheel evenly to one candidate angle.

    Errors at neighbouring distances are correlated, so the log densities are averaged, not summed.
    """
    distances, mean = np.array(forecast.distances), np.array(forecast.mean)
    angles = present + np.outer(CANDIDATES - present, distances / distances[-1])
    logs = -0.5 * np.mean(np.square(angles - mean) / np.array(forecast.variance), axis=1)
    weights = np.exp(logs - logs.max())
    return list(weights / weights.sum())


def bend_speed(present: float, forecast: SteeringForecast) -> float:
    """Return the highest speed from which the car can brake for the sharpest plausible bend."""
    sharpest = np.abs([present, *np.maximum(np.abs(forecast.lower), np.abs(forecast.upper))])
    curvatures = np.tan(np.clip(sharpest, 1e-9, 1.5)) / forecast.wheelbase
    squares = LATERAL / curvatures + 2 * BRAKING * np.array([0, *forecast.distances])
    return min(math.sqrt(squares.min()), CRUISE_SPEED)


class ExamplePlanner(Node):
    """Publishes empty scores and a speed of 0 unless the supervisor's state is nominal."""

    def __init__(self) -> None:
        super().__init__("example_planner")
        self._trusted_until = self._fresh_until = self._planned_until = 0.0
        self._present = math.nan  # the mean of the last frame, if that was trusted
        self._scores = self.create_publisher(Float64MultiArray, "~/scores", 1)
        self._path_scores = self.create_publisher(Float64MultiArray, "~/path_scores", 1)
        self._speeds = self.create_publisher(Float64, "~/speed", 1)
        # Not transient-local: the stored request of a supervisor that hangs would seem recent.
        self.create_subscription(HandoverRequest, "handover_request", self._on_handover, 1)
        self.create_subscription(SteeringDistribution, "steering_distribution", self._on_frame, 1)
        self.create_subscription(SteeringForecast, "steering_forecast", self._on_forecast, 1)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs even if /clock does not
        self.create_timer(WATCHDOG_PERIOD, self._withdraw_if_unsafe, clock=steady)

    def _on_handover(self, message: HandoverRequest) -> None:
        nominal = message.state == HandoverRequest.STATE_NOMINAL
        self._trusted_until = time.monotonic() + SUPERVISOR_TIMEOUT if nominal else 0.0
        self._withdraw_if_unsafe()

    def _withdraw_if_unsafe(self) -> None:
        """Withdraw the last plan when the frames or the supervisor stop."""
        if time.monotonic() >= min(self._trusted_until, self._fresh_until):
            self._present = math.nan
            self._scores.publish(Float64MultiArray())
        if math.isnan(self._present) or time.monotonic() >= self._planned_until:
            self._path_scores.publish(Float64MultiArray())
            self._speeds.publish(Float64(data=0.0))

    def _on_frame(self, message: SteeringDistribution) -> None:
        """Score the candidates for the present angle, which needs no forecast."""
        scores, self._present = [], math.nan
        self._fresh_until = time.monotonic() + FRAME_TIMEOUT
        if time.monotonic() < self._trusted_until:
            try:
                density = SteeringDensity(message)
            except IcnlmError as error:
                self.get_logger().warning(str(error), throttle_duration_sec=1.0)
            else:
                self._present = message.mean
                ends = CANDIDATES - HALF_WIDTH, CANDIDATES + HALF_WIDTH
                scores = density.probability(*ends).tolist()
        self._scores.publish(Float64MultiArray(data=scores))

    def _on_forecast(self, message: SteeringForecast) -> None:
        if math.isnan(self._present) or message.status != SteeringDistribution.STATUS_OK:
            return
        scores, speed = score_paths(self._present, message), bend_speed(self._present, message)
        self._planned_until = time.monotonic() + FRAME_TIMEOUT
        self._path_scores.publish(Float64MultiArray(data=scores))
        self._speeds.publish(Float64(data=speed))
        text = f"best path: to {CANDIDATES[np.argmax(scores)]:+.4f} rad, at {speed:.1f} m/s"
        self.get_logger().info(text, throttle_duration_sec=1.0)


def main() -> int:
    return run_node(ExamplePlanner, keep_running=True)
