"""The controller node: a command for the vehicle, once it has been engaged."""

import math
from dataclasses import fields
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from std_msgs.msg import Bool, Float64, Header
from std_srvs.srv import Trigger

from icnlm_ros.control.controller import Controller, Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.speed import Source, SpeedEstimator
from icnlm_ros.msg import HandoverRequest, ModelLimits, SteeringDistribution, SteeringForecast
from icnlm_ros.nodes import command_messages
from icnlm_ros.nodes.field_input import FieldInput
from icnlm_ros.nodes.message_age import InputClock, MessageAge
from icnlm_ros.nodes.messages import ANY_PUBLISHER, LATCHED, DiagnosticsPublisher
from icnlm_ros.nodes.parameters import Parameter, declare
from icnlm_ros.nodes.runner import run_node, steady_timer
from icnlm_ros.nodes.speed import SPEED_TOPIC, SpeedInput
from icnlm_ros.prediction import Limits

_DEFAULTS = ControlSettings()
PARAMETERS = {
    "message": Parameter(
        "twist_stamped", "The type of the command.", choices=tuple(command_messages.TYPES)
    ),
    **{
        name: Parameter(getattr(_DEFAULTS, name), description, bounds)
        for name, description, bounds in (
            (
                "speed",
                "The speed to drive at, in m/s. With target_speed_topic it is the highest, or 0 "
                "for no limit.",
                (0, 70),
            ),
            (
                "wheelbase",
                "The distance between the axles, in metres. 0 takes the model's.",
                (0, 15),
            ),
            ("max_angle", "The largest tire angle to either side, in rad.", (0.001, 1.5)),
            (
                "max_angle_rate",
                "The fastest change of the tire angle, in rad/s. 0 takes 1.35 divided by the "
                "wheelbase, which is 0.5 for a car.",
                (0, 100),
            ),
            (
                "max_lateral_acceleration",
                "In m/s^2. It limits the angle further as the speed rises.",
                (0.1, 100),
            ),
            ("max_acceleration", "In m/s^2.", (0.01, 100)),
            ("max_deceleration", "In m/s^2. Every stop brakes so hard.", (0.1, 100)),
            (
                "timeout",
                "Seconds of silence on any of its inputs that bring a stop. On Fast DDS, keep it "
                "over one frame period plus 0.35 s.",
                (0.02, 5),
            ),
            ("obey_speed_limit", "Keep under the supervisor's speed_limit.", None),
            (
                "safety_driver",
                "A driver is on board. A handover then brakes only once it is urgent, and "
                "disengaging sends no last command to stop.",
                None,
            ),
        )
    },
    "target_speed_topic": Parameter(
        "", "The speed to drive at, in m/s: a Float64, a twist, or TOPIC:FIELD. Empty means none."
    ),
    "speed_topic": SPEED_TOPIC,
    "deadman_topic": Parameter(
        "",
        "A flag that must keep coming, and be true: a Bool, or TOPIC:FIELD such as joy:buttons.5. "
        "Empty means none.",
    ),
    "override_topic": Parameter(
        "", "A flag that disengages when it is true: a Bool, or TOPIC:FIELD. Empty means none."
    ),
    "vehicle_frame": Parameter("base_link", "The frame of the command."),
}

_PERIOD, _SLOW_PERIOD = 0.03, 0.25  # [s] of the commands, and of the diagnostics


class ControllerNode(Node):
    """While engaged, it publishes at 33 Hz, and at once for each new distribution."""

    def __init__(self) -> None:
        super().__init__("controller")
        self._options = options = declare(self, PARAMETERS)
        self._time = InputClock(self)
        given: dict[str, Any] = vars(options) | {
            "has_target_speed": bool(options.target_speed_topic),
            "has_deadman": bool(options.deadman_topic),
        }
        settings = ControlSettings(**{each.name: given[each.name] for each in fields(_DEFAULTS)})
        self._controller = controller = Controller(settings)
        self._logged = controller.mode
        self._class = command_messages.message_class(options.message)
        self._commands = self.create_publisher(self._class, "command", 1)
        self._engaged = self.create_publisher(Bool, "~/engaged", LATCHED)
        self._diagnostics = DiagnosticsPublisher(self, "icnlm_controller: command")
        handlers = {  # a flag that cannot be read counts as the driver's wish to stop
            "target_speed_topic": lambda now, value, _: controller.hear_target_speed(now, value),
            "deadman_topic": lambda now, value, _: controller.hear_deadman(now, abs(value) > 0),
            "override_topic": lambda now, value, _: controller.hear_override(value != 0),
        }
        self._inputs = [
            FieldInput(self, name, given[name], MessageAge(self._time, settings.timeout), each)
            for name, each in handlers.items()
            if given[name]
        ]
        self._speeds = SpeedEstimator(settings.timeout)
        self._speed = SpeedInput(self, options.speed_topic, self._time, self._speeds)
        # None is transient-local: what a node that hangs has stored would seem recent.
        for kind, topic, callback in (
            (HandoverRequest, "handover_request", self._on_request),
            (SteeringDistribution, "steering_distribution", self._on_distribution),
            (SteeringForecast, "steering_forecast", self._on_forecast),
            (Float64, "speed_limit", lambda message: controller.hear_speed_limit(message.data)),
        ):
            self.create_subscription(kind, topic, callback, ANY_PUBLISHER)
        self.create_subscription(ModelLimits, "model_limits", self._on_limits, LATCHED)
        self.create_service(Trigger, "~/engage", self._on_engage)
        self.create_service(Trigger, "~/disengage", self._on_disengage)
        steady_timer(self, _PERIOD, self._step)
        steady_timer(self, _SLOW_PERIOD, self._report)

    def destroy_node(self) -> None:
        self._controller.disengage("the node has ended")
        self._step()
        super().destroy_node()

    def _on_request(self, message: HandoverRequest) -> None:
        self._controller.hear_request(self._time.now(), message.state, message.description)

    def _on_distribution(self, message: SteeringDistribution) -> None:
        self._controller.hear_distribution(self._time.now(), message)
        self._step()

    def _on_forecast(self, message: SteeringForecast) -> None:
        self._controller.hear_forecast(self._time.now(), message)

    def _on_limits(self, message: ModelLimits) -> None:
        if wheelbase := Limits.of(message).wheelbase:
            self._controller.hear_wheelbase(wheelbase)

    def _on_engage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if problem := self._problem():
            response.success, response.message = False, problem
        else:
            response.success, response.message = self._controller.engage(*self._now_and_speed())
        return response

    def _on_disengage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._controller.disengage()
        self._step()
        response.success, response.message = True, Mode.IDLE.value
        return response

    def _now_and_speed(self) -> tuple[float, float | None]:
        now = self._time.now()
        if (speed := self._speeds.measurement(now)) is None:
            return now, None
        return now, speed.value if speed.source == Source.MEASURED else math.nan

    def _problem(self) -> str:
        """What is wrong with this node's set-up, or nothing."""
        if (
            command_messages.needs_wheelbase(self._options.message)
            and not self._controller.wheelbase
        ):
            return "a twist needs the wheelbase, which no model has told; set the parameter"
        return next(filter(None, (each.problem for each in self._inputs)), "")

    def _step(self) -> None:
        controller = self._controller
        if (command := controller.step(self._time.now())) is not None:
            stamp, message = self.get_clock().now().to_msg(), self._class()
            header = Header(stamp=stamp, frame_id=self._options.vehicle_frame)
            kind = self._options.message
            command_messages.fill(message, kind, command, header, controller.wheelbase)
            self._commands.publish(message)
            if self._now_and_speed()[1] is None and self._logged != Mode.STOPPED:
                self._speed.share_command(command.speed)
        if controller.mode != self._logged:
            self._logged = controller.mode
            self.get_logger().info(self._in_words())
            self._engaged.publish(Bool(data=controller.mode != Mode.IDLE))

    def _in_words(self) -> str:
        return ": ".join(filter(None, [self._controller.mode.value, self._controller.reason]))

    def _report(self) -> None:
        for each in filter(None, [*self._inputs, self._speed]):
            each.connect()
        mode = self._controller.mode
        obstacle = self._problem() or self._controller.obstacle(*self._now_and_speed())
        level = DiagnosticStatus.OK if mode in (Mode.IDLE, Mode.DRIVING) else DiagnosticStatus.WARN
        values = {"mode": mode.name, "can_engage": f"no, {obstacle}" if obstacle else "yes"}
        self._engaged.publish(Bool(data=mode != Mode.IDLE))
        self._diagnostics.publish(level, self._in_words(), values)


def main() -> int:
    return run_node(ControllerNode, keep_running=True)
