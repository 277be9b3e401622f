"""The supervisor node, which runs the handover policy in its own process and on its own timer."""

import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from std_msgs.msg import Float64, Header
from std_srvs.srv import Trigger

from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.handover.by_stamp import ByStamp
from icnlm_ros.handover.doubts import BOUNDS, Observation, PolicySettings
from icnlm_ros.handover.own_pauses import OwnPauses
from icnlm_ros.handover.policy import Decision, HandoverPolicy, State
from icnlm_ros.handover.sources import SourceWatch
from icnlm_ros.handover.speed import Speed, SpeedEstimator
from icnlm_ros.handover.stamp_age import StampAge
from icnlm_ros.msg import (
    FrameChecks,
    FrameCriteria,
    FrameStillness,
    HandoverRequest,
    ModelLimits,
    SteeringDistribution,
    SteeringForecast,
)
from icnlm_ros.nodes.inputs.message_age import InputClock
from icnlm_ros.nodes.inputs.speed import SPEED_TOPIC, SpeedInput
from icnlm_ros.nodes.outputs.messages import ANY_PUBLISHER, LATCHED, DiagnosticsPublisher
from icnlm_ros.nodes.process.parameters import Parameter, declare
from icnlm_ros.nodes.process.restart_record import RestartRecord
from icnlm_ros.nodes.runner import run_node, steady_timer
from icnlm_ros.prediction import FrameStatus, Limits

_DEFAULTS = PolicySettings()
PARAMETERS = {
    name: Parameter(getattr(_DEFAULTS, name), description, BOUNDS.get(name))
    for name, description in (
        (
            "trigger_time",
            "Seconds of high variance or novelty that bring a handover. The model's limits are set "
            "for the default.",
        ),
        ("fault_trigger_time", "Seconds of bad or late frames that bring a handover."),
        ("release_time", "Seconds without a cause before it counts as cleared."),
        ("urgent_time", "Seconds until a handover request becomes urgent."),
        (
            "input_timeout",
            "Seconds without a distribution that bring a handover. Keep it over 2 frame periods. "
            "On Fast DDS, keep it over one frame period plus 0.35 s.",
        ),
        (
            "max_input_age",
            "Seconds from a frame's stamp to its distribution's arrival, beyond which it is late.",
        ),
        (
            "latch",
            "Keep a request until ~/acknowledge is called. With false, it ends when its causes "
            "clear.",
        ),
        (
            "variance_limit",
            "The highest variance of the tire angle, in rad^2. 0 takes the model's.",
        ),
        ("novelty_limit", "The highest novelty. 1 is the model's own limit."),
        (
            "lateral_limit",
            "The highest standard deviation of lateral acceleration, in m/s^2. 0 takes the "
            "model's.",
        ),
        (
            "wheelbase",
            "The distance between the axles, in metres. 0 takes the model's, or else 2.7.",
        ),
        ("fallback_speed", "The least speed in m/s to assume while the measured one is missing."),
        ("bend_limit", "The lateral acceleration in a bend that speed_limit allows, in m/s^2."),
    )
} | {
    "speed_topic": SPEED_TOPIC,
    "speed_timeout": Parameter(
        0.5, "Seconds from a speed's stamp until it is too old.", (0.01, 60)
    ),
    "state_folder": Parameter(
        "",
        "With latch: the folder in which a request is kept for a restart. Empty means /dev/shm.",
    ),
}

_PERIOD = 0.1  # [s]
_OVERDUE = 0.002  # [s] past the input timeout, when the watchdog fires
_LEVELS = {
    State.UNKNOWN: DiagnosticStatus.STALE,
    State.NOMINAL: DiagnosticStatus.OK,
    State.REQUESTED: DiagnosticStatus.WARN,
    State.URGENT: DiagnosticStatus.ERROR,
}


class SupervisorNode(Node):
    """Publishes its decision at 10 Hz, and at once when the state or the causes change."""

    def __init__(self) -> None:
        super().__init__("supervisor")
        options = vars(declare(self, PARAMETERS))
        topic, timeout = options.pop("speed_topic"), options.pop("speed_timeout")
        self._pauses = OwnPauses()
        self._time = InputClock(self, lambda: self._pauses.clock(time.monotonic()))
        self._speeds, self._usual_speed = SpeedEstimator(timeout, options["fallback_speed"]), 0.0
        self._speed_input = SpeedInput(self, topic, self._time, self._speeds)
        self._checks, self._stillness = ByStamp[tuple[tuple[str, float], ...]](()), ByStamp(0.0)
        self._stamp = 0.0  # of the last frame, which stands in for a stamp of zero
        self._limits: dict[str, Limits] = {}  # by the model's id
        folder = options.pop("state_folder")
        self._record: RestartRecord | None = None
        settings = PolicySettings(**options)
        self._policy = HandoverPolicy(settings)
        if settings.latch:
            domain, name = self.context.get_domain_id(), self.get_fully_qualified_name()
            self._record = RestartRecord(folder, domain, name)
            if self._record.inherited is not None:
                self._policy.resume(self._record.inherited)
        self._age = StampAge(settings.input_timeout)
        self._sources = SourceWatch()
        self._published: Decision | None = None
        self._requests = self.create_publisher(HandoverRequest, "handover_request", LATCHED)
        self._diagnostics = DiagnosticsPublisher(self, "icnlm_supervisor: handover")
        self._speed_limits = self.create_publisher(Float64, "speed_limit", 1)
        self._criteria = self.create_publisher(FrameCriteria, "frame_criteria", 1)
        self._forecasts: Any = None
        self.create_subscription(FrameChecks, "frame_checks", self._on_checks, ANY_PUBLISHER)
        self.create_subscription(
            FrameStillness, "frame_stillness", self._on_stillness, ANY_PUBLISHER
        )
        self.create_subscription(
            SteeringDistribution, "steering_distribution", self._on_distribution, ANY_PUBLISHER
        )
        self.create_subscription(ModelLimits, "model_limits", self._on_limits, LATCHED)
        self.create_subscription(Float64, "usual_speed", self._on_usual_speed, LATCHED)
        self.create_service(Trigger, "~/acknowledge", self._on_acknowledge)
        steady_timer(self, _PERIOD, self._on_timer)
        self._watchdog = steady_timer(self, settings.input_timeout + _OVERDUE, self._on_silence)
        self._on_timer()

    def destroy_node(self) -> None:
        if self._record is not None:
            self._record.close()
        super().destroy_node()

    def _speed(self, now: float) -> Speed:
        return self._speeds.estimate(now, self._usual_speed)

    def _on_distribution(self, message: SteeringDistribution) -> None:
        now = self._time.now()
        self._watchdog.reset()
        stamp = self._stamp = _stamp_of(message)
        age = self._pauses.age(
            time.monotonic(), self._age.measure(now, self._time.ros_now(), stamp)
        )
        observation = Observation.of(message, stamp, age)
        rivals = ""
        if message.status == FrameStatus.OK:  # perception reports several cameras itself
            rivals = self._sources.observe(now, f"{message.model_id} on {message.header.frame_id}")
        observation = observation._replace(
            checks=self._checks.at(stamp),
            speed=self._speed(now),
            rivals=rivals,
            still_time=self._stillness.at(stamp),
            health_age=self._stillness.age(stamp),
            limits=self._limits.get(message.model_id, Limits()),
            usual_speed=self._usual_speed,
        )
        decision = self._policy.observe(now, observation)
        if self._differs(decision):
            self._publish(decision)
        else:
            self._publish_limits()

    def _on_checks(self, message: FrameChecks) -> None:
        """Store the checks. They only name a cause, so a late or lost message is harmless."""
        checks = tuple(zip(message.names, message.scores, strict=False))
        self._checks.hear(_stamp_of(message) or self._stamp, checks)

    def _on_stillness(self, message: FrameStillness) -> None:
        """Store the still time for the next frame. It is cumulative, so a loss is harmless."""
        self._stillness.hear(_stamp_of(message) or self._stamp, message.still_time)

    def _on_limits(self, message: ModelLimits) -> None:
        self._limits[message.model_id] = Limits.of(message)

    def _on_usual_speed(self, message: Float64) -> None:
        self._usual_speed = message.data if 0 < message.data < math.inf else 0.0

    def _on_silence(self) -> None:
        """Publish a request as soon as the input times out, ahead of the next heartbeat."""
        if self._differs(decision := self._policy.tick(self._time.now())):
            self._publish(decision)

    def _on_timer(self) -> None:
        self._publish(self._policy.tick(self._time.now()))
        self._speed_input.connect()
        if self._forecasts is None and self._speed_limits.get_subscription_count():
            # Subscribe only on demand, since perception computes no forecast without a subscriber.
            self._forecasts = self.create_subscription(
                SteeringForecast, "steering_forecast", self._policy.hear_forecast, ANY_PUBLISHER
            )

    def _on_acknowledge(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self._policy.acknowledge(self._time.now())
        self._on_timer()
        return response

    def _differs(self, decision: Decision) -> bool:
        last = self._published
        return last is None or (last.state, last.causes) != (decision.state, decision.causes)

    def _publish_limits(self) -> None:
        if self._criteria.get_subscription_count():
            self._criteria.publish(FrameCriteria(**self._policy.criteria._asdict()))
        if self._speed_limits.get_subscription_count():
            self._speed_limits.publish(Float64(data=self._policy.speed_limit()))

    def _publish(self, decision: Decision) -> None:
        if self._record is not None and decision.state != State.UNKNOWN:
            self._record.note(decision.causes)
        began = time.monotonic()
        self._requests.publish(
            HandoverRequest(
                header=Header(stamp=self.get_clock().now().to_msg()),
                state=int(decision.state),
                requested=decision.requested,
                causes=[int(cause) for cause in decision.causes],
                description=decision.description,
            )
        )
        self._publish_limits()
        causes = ",".join(cause.name for cause in decision.causes)
        now = self._time.now()
        speed = self._speed_input.describe(now, self._speed(now))
        values = {"state": decision.state.name, "causes": causes, "speed": speed}
        self._diagnostics.publish(_LEVELS[decision.state], decision.description, values)
        if self._pauses.add(began, ended := time.monotonic()):
            self.get_logger().warning(f"publishing took {ended - began:.2f} s (docs/middleware.md)")
        if self._differs(decision):
            if decision.requested:  # rclpy needs a separate call site for each severity
                self.get_logger().warning(decision.description)
            else:
                self.get_logger().info(decision.description)
        self._published = decision


def _stamp_of(message: Any) -> float:
    return stamp_to_nanoseconds(message.header.stamp) / NANOSECONDS


def main() -> int:
    return run_node(SupervisorNode, keep_running=True)
