"""The controller node, which publishes vehicle commands once it has been engaged."""

from dataclasses import fields
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger

from icnlm_ros.control.controller import Controller, Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.control.switch import Switch
from icnlm_ros.handover import doubts
from icnlm_ros.model.steering_back import WEAK_WAY_BACK
from icnlm_ros.msg import (
    FrameCriteria,
    HandoverRequest,
    ModelLimits,
    SteeringDistribution,
    SteeringForecast,
)
from icnlm_ros.nodes.inputs.engage_button import EngageButton
from icnlm_ros.nodes.inputs.field import FieldInput
from icnlm_ros.nodes.inputs.message_age import InputClock, MessageAge
from icnlm_ros.nodes.inputs.speed import SPEED_TOPIC, SpeedInput
from icnlm_ros.nodes.outputs import command_messages
from icnlm_ros.nodes.outputs.command import CommandOutput
from icnlm_ros.nodes.outputs.messages import ANY_PUBLISHER, LATCHED, DiagnosticsPublisher
from icnlm_ros.nodes.process.parameters import Parameter, declare, on_change
from icnlm_ros.nodes.runner import run_node, steady_timer
from icnlm_ros.prediction import Limits

_DEFAULTS = ControlSettings()
PARAMETERS = {
    "message": Parameter(
        "twist_stamped", "The type of the command.", choices=tuple(command_messages.TYPES)
    ),
    "speed": Parameter(
        _DEFAULTS.speed,
        "The speed to drive at, in m/s. With target_speed_topic it is the highest, or 0 for no "
        "limit. It can be set while the node runs.",
        (0, 70),
        is_live=True,
    ),
    **{
        name: Parameter(getattr(_DEFAULTS, name), description, bounds)
        for name, description, bounds in (
            (
                "wheelbase",
                "The distance between the axles, in metres. 0 takes the model's, and a model that "
                "is over 25% off is refused.",
                (0, 15),
            ),
            (
                "max_angle",
                "The largest angle to either side, in radians at the tire.",
                (0.001, 1.5),
            ),
            (
                "max_angle_rate",
                "The fastest change of the tire angle, in rad/s. 0 takes 1.35 divided by the "
                "wheelbase, which is 0.5 for a car.",
                (0, 100),
            ),
            (
                "max_lateral_acceleration",
                "In m/s^2. It limits the speed in a bend, and the angle until the car has slowed.",
                (0.1, 100),
            ),
            ("max_acceleration", "In m/s^2.", (0.01, 100)),
            ("max_deceleration", "In m/s^2. Every stop brakes so hard.", (0.1, 100)),
            (
                "timeout",
                "Seconds from the stamp of an input's last message until a stop. On Fast DDS, keep "
                "it over one frame period plus 0.35 s.",
                (0.02, 5),
            ),
            (
                "start_timeout",
                "Seconds after engaging within which a car with a measured speed must drive off. 0 "
                "takes 3, or 60 for autoware, whose gate holds the car at first.",
                (0, 600),
            ),
            ("obey_speed_limit", "Keep under the supervisor's speed_limit.", None),
            (
                "safety_driver",
                "A driver is on board. A handover then brakes only once it is urgent, and "
                "disengaging lets go at once, with no stop.",
                None,
            ),
        )
    },
    "allow_unfit": Parameter(False, "Engage also if training found the model not fit to steer."),
    "target_speed_topic": Parameter(
        "", "The speed to drive at, in m/s: a Float64, a twist, or TOPIC:FIELD. Empty means none."
    ),
    "speed_topic": SPEED_TOPIC,
    "deadman_topic": Parameter(
        "",
        "A switch that must keep coming, and be on: a Bool, or TOPIC:FIELD such as joy:buttons.5 "
        "or the trigger joy:axes.5. Any other number needs a threshold, as in pedal:data>0.5. "
        "Empty means none.",
    ),
    "override_topic": Parameter(
        "", "A switch of the same forms that disengages unless it is off. Empty means none."
    ),
    "engage_topic": Parameter(
        "",
        "A switch of the same forms. Each press acknowledges a handover and engages. Empty means "
        "none.",
    ),
    "vehicle_frame": Parameter("base_link", "The frame of the command."),
}

_PERIOD, _SLOW_PERIOD = 0.03, 0.25  # [s] of the commands, and of the diagnostics
_EXTRA_STOP_TIME = 3.0  # [s] beyond the braking time, for which it repeats its stop at shutdown


class ControllerNode(Node):
    """Publishes a command at 33 Hz while engaged, and at once for each new distribution."""

    def __init__(self) -> None:
        super().__init__("controller")
        self._options = options = declare(self, PARAMETERS)
        given: dict[str, Any] = vars(options) | {
            "follows_acceleration": options.message == "autoware",
            "has_target_speed": bool(options.target_speed_topic),
            "has_deadman": bool(options.deadman_topic),
        }
        settings = ControlSettings(**{each.name: given[each.name] for each in fields(_DEFAULTS)})
        self._controller = controller = Controller(settings)
        self._time, self._logged_mode = InputClock(self), controller.mode
        self._deadline: float | None = None  # of the final stop, once a signal has arrived
        self._output = CommandOutput(self, options.message, options.vehicle_frame)
        self._engaged = self.create_publisher(Bool, "~/engaged", LATCHED)
        self._diagnostics = DiagnosticsPublisher(self, "icnlm_controller: command")
        self._speed = SpeedInput(self, options.speed_topic, self._time, controller.speeds)
        self._deadman = Switch("deadman_topic", options.deadman_topic)
        self._override = Switch("override_topic", options.override_topic)
        ages = partial(MessageAge, self._time, settings.timeout)
        self._request_ages, self._frame_ages = ages(), ages()
        self._inputs = [
            FieldInput(self, parameter, place, ages(), callback)
            for parameter, place, callback in (
                ("target_speed_topic", options.target_speed_topic, controller.hear_target_speed),
                ("deadman_topic", self._deadman.place, self._on_deadman),
                ("override_topic", self._override.place, self._on_override),
            )
            if given[parameter]
        ]
        self._button = None
        if options.engage_topic:
            self._button = EngageButton(self, options.engage_topic, ages(), self._engage)
        on_change(self, "speed", PARAMETERS["speed"], controller.set_speed)
        # These are not transient-local, since a hung node's stored message would seem recent.
        for kind, topic, on_message in (
            (HandoverRequest, "handover_request", self._on_request),
            (FrameCriteria, "frame_criteria", self._on_criteria),
            (SteeringDistribution, "steering_distribution", self._on_distribution),
            (SteeringForecast, "steering_forecast", self._on_forecast),
            (Float64, "speed_limit", lambda message: controller.hear_speed_limit(message.data)),
        ):
            self.create_subscription(kind, topic, on_message, ANY_PUBLISHER)
        self.create_subscription(ModelLimits, "model_limits", self._on_limits, LATCHED)
        self._is_fit = True
        self.create_subscription(Bool, "fit_to_steer", self._on_fitness, LATCHED)
        self.create_service(Trigger, "~/engage", self._on_engage)
        self.create_service(Trigger, "~/disengage", self._on_disengage)
        steady_timer(self, _PERIOD, self._step)
        steady_timer(self, _SLOW_PERIOD, self._report)

    def wind_down(self) -> bool:
        """Stop the car before the process ends. Return whether that is done."""
        controller, now = self._controller, self._time.now()
        if self._deadline is None:
            controller.stop_and_let_go("the node is ending")
            self._deadline = now + controller.braking_time(now) + _EXTRA_STOP_TIME
        return (
            controller.mode == Mode.IDLE or now > self._deadline or not self._output.has_subscriber
        )

    def _on_request(self, message: HandoverRequest) -> None:
        now, age = self._request_ages(message)
        self._controller.hear_request(now, message.state, message.description, age)

    def _on_criteria(self, message: FrameCriteria) -> None:
        values = (getattr(message, name) for name in doubts.FrameCriteria._fields)
        self._controller.hear_criteria(doubts.FrameCriteria(*values))

    def _on_distribution(self, message: SteeringDistribution) -> None:
        now, age = self._frame_ages(message)
        self._controller.hear_distribution(now, message, age)
        self._step()

    def _on_forecast(self, message: SteeringForecast) -> None:
        self._controller.hear_forecast(self._time.now(), message)

    def _on_limits(self, message: ModelLimits) -> None:
        if wheelbase := Limits.of(message).wheelbase:
            self._controller.hear_wheelbase(wheelbase)

    def _on_fitness(self, message: Bool) -> None:
        self._is_fit = message.data

    def _on_deadman(self, now: float, value: float, age: float) -> None:
        self._controller.hear_deadman(now, self._deadman.read(value) is True, age)

    def _on_override(self, now: float, value: float, age: float) -> None:
        self._controller.hear_override(now, self._override.read(value) is not False, age)

    def _on_engage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self._engage()
        return response

    def _engage(self) -> tuple[bool, str]:
        if obstacle := self._obstacle():
            return False, obstacle
        return self._controller.engage(self._time.now())

    def _on_disengage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._controller.disengage()
        self._step()
        response.success, response.message = True, self._controller.mode.value
        return response

    def _problem(self) -> str:
        """Return what is wrong with this node's connections, or an empty string."""
        problem = next(filter(None, (each.problem for each in self._inputs)), "")
        return problem or self._deadman.problem or self._output.problem()

    def _obstacle(self) -> str:
        """Return why the controller cannot engage now, or an empty string."""
        controller, now = self._controller, self._time.now()
        if self._deadline is not None:
            return "the node is ending"
        if not (self._is_fit or self._options.allow_unfit):
            return f"{WEAK_WAY_BACK}, or set allow_unfit"
        if command_messages.needs_wheelbase(self._options.message) and not controller.wheelbase:
            return "a twist needs the wheelbase, which no model has told; set the parameter"
        # An incompatible subscriber prevents engaging, but is no reason to stop.
        problem = self._problem() or self._output.mismatch() or self._speed.problem(now)
        return problem or controller.obstacle(now)

    def _step(self) -> None:
        if self._button is not None:
            self._button.follow(self._time.now())
        controller, now = self._controller, self._time.now()
        if (command := controller.step(now)) is None:
            self._output.withdraw()
        else:
            self._output.publish(command, controller.wheelbase)
            # The last shared speed is the 0 that ends a stop, since a person may then drive on.
            moves = {controller.mode, self._logged_mode} & {Mode.DRIVING, Mode.STOPPING}
            if moves and controller.speeds.measurement(now) is None:
                self._speed.share_command(command.speed)
        if controller.mode != self._logged_mode:
            self._logged_mode = controller.mode
            self.get_logger().info(self._mode_text())
            self._engaged.publish(Bool(data=controller.mode != Mode.IDLE))

    def _mode_text(self) -> str:
        return ": ".join(filter(None, [self._controller.mode.value, self._controller.reason]))

    def _report(self) -> None:
        for each in (*self._inputs, self._speed, self._button):
            if each is not None:
                each.connect()
        if problem := self._problem():
            self._controller.stop(problem)
        mode, obstacle = self._controller.mode, self._obstacle()
        level = DiagnosticStatus.OK if mode in (Mode.IDLE, Mode.DRIVING) else DiagnosticStatus.WARN
        values = {"mode": mode.name, "can_engage": f"no, {obstacle}" if obstacle else "yes"}
        self._engaged.publish(Bool(data=mode != Mode.IDLE))
        self._diagnostics.publish(level, self._mode_text(), values)


def main() -> int:
    return run_node(ControllerNode, keep_running=True)
