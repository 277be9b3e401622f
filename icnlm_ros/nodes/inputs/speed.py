"""A node's speed input, from its own ``speed_topic`` or from the other nodes' ``shared_speed``."""

import math

from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.handover.speed import Source, Speed, SpeedEstimator
from icnlm_ros.msg import VehicleSpeed
from icnlm_ros.nodes.inputs.field import FieldInput
from icnlm_ros.nodes.inputs.message_age import InputClock, MessageAge
from icnlm_ros.nodes.outputs.messages import ANY_PUBLISHER
from icnlm_ros.nodes.process.parameters import Parameter

SPEED_TOPIC = Parameter(
    "",
    "The measured speed in m/s: a number, a twist, an Odometry, Autoware's VelocityReport or "
    "TOPIC:FIELD. Empty takes it from whichever of the supervisor, the controller and the monitor "
    "has one.",
)


class SpeedInput:
    """Feeds ``estimator``, and shares its own measurements. Call ``connect`` periodically."""

    def __init__(
        self, node: Node, topic: str, clock: InputClock, estimator: SpeedEstimator
    ) -> None:
        self._clock, self._estimator, self._lateness = clock, estimator, 0.0
        self._shared = node.create_publisher(VehicleSpeed, "shared_speed", 1)
        self._ages = {
            source: MessageAge(clock, estimator.timeout)
            for source in (VehicleSpeed.SOURCE_MEASURED, VehicleSpeed.SOURCE_COMMANDED)
        }
        node.create_subscription(VehicleSpeed, "shared_speed", self._on_shared, ANY_PUBLISHER)
        self._own = None
        if topic:
            ages = self._ages.pop(VehicleSpeed.SOURCE_MEASURED)  # ignore other nodes' measurements
            self._own = FieldInput(node, "speed_topic", topic, ages, self._on_own, is_odometry=True)
            estimator.hear_measured(clock.now(), math.nan)

    def connect(self) -> None:
        if self._own is not None:
            self._own.connect()

    def share_command(self, speed: float) -> None:
        self._share(VehicleSpeed.SOURCE_COMMANDED, speed, 0.0)

    def problem(self, now: float) -> str:
        """Return why a speed that should be measured is missing, or an empty string."""
        measured = self._estimator.measurement(now)
        if measured is None or measured.source == Source.MEASURED:
            return ""
        if self._own is not None and self._own.problem:
            return self._own.problem
        name = self._own.name if self._own else "another node's speed_topic"
        if self._lateness > self._estimator.timeout:
            return f"the speed on {name} arrives {self._lateness:.1f} s late"
        return f"no recent speed on {name}"

    def describe(self, now: float, speed: Speed) -> str:
        """Return the speed, its source and its age in words, for the diagnostics."""
        if problem := self.problem(now):
            return f"{problem}; taken as {speed.value:.1f} m/s"
        if speed.source != Source.USUAL:
            return f"{speed.value:.1f} m/s, {speed.source.name.lower()} {speed.age:.2f} s ago"
        return f"{speed.value:.1f} m/s, assumed" if speed.value else "unknown"

    def _on_own(self, now: float, speed: float, age: float) -> None:
        self._on_measured(now, speed, age)
        self._share(VehicleSpeed.SOURCE_MEASURED, speed, age)

    def _on_measured(self, now: float, speed: float, age: float) -> None:
        self._lateness = age
        self._estimator.hear_measured(now - age, speed)

    def _on_shared(self, message: VehicleSpeed) -> None:
        if ages := self._ages.get(message.source):
            now, age = ages(message)
            if message.source == VehicleSpeed.SOURCE_MEASURED:
                self._on_measured(now, message.speed, age)
            else:
                self._estimator.hear_commanded(now - age, message.speed)

    def _share(self, source: int, speed: float, age: float) -> None:
        if self._shared.get_subscription_count() > 1:  # one is this node's own
            stamp = Time(nanoseconds=round(max(self._clock.ros_now() - age, 0.0) * NANOSECONDS))
            header = Header(stamp=stamp.to_msg())
            self._shared.publish(VehicleSpeed(header=header, source=source, speed=speed))
