"""The monitor node, which compares the predictions with a person's steering."""

import math
import time

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from icnlm_ros.common.steering import ANGLE_UNITS, TRUE_ANGLE
from icnlm_ros.common.units import degrees_of, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.speed import Source, SpeedEstimator
from icnlm_ros.monitor.engagement import Engagement
from icnlm_ros.monitor.matching import Matcher, Times
from icnlm_ros.monitor.verdict import (
    LEVEL,
    SHORTEST_WINDOW,
    Comparison,
    Finding,
    Monitor,
    MonitorSettings,
    Verdict,
)
from icnlm_ros.msg import SteeringDistribution
from icnlm_ros.nodes.inputs.message_age import InputClock
from icnlm_ros.nodes.inputs.speed import SPEED_TOPIC, SpeedInput
from icnlm_ros.nodes.inputs.steering_report import SILENCE, EngagedInput, SteeringInput, times_of
from icnlm_ros.nodes.outputs.messages import ANY_PUBLISHER, DiagnosticsPublisher
from icnlm_ros.nodes.process.parameters import Parameter, declare
from icnlm_ros.nodes.runner import run_node, steady_timer
from icnlm_ros.planning import SteeringDensity
from icnlm_ros.prediction import FrameStatus

_DEFAULTS = MonitorSettings()
PARAMETERS = {
    "steering_topic": Parameter(TRUE_ANGLE, "The measured steering, as TOPIC or TOPIC:FIELD."),
    "angle_unit": Parameter(
        "",
        "The unit of that steering, if its message type does not define one.",
        choices=("", *ANGLE_UNITS),
    ),
    "positive": Parameter(
        "",
        "The side to which a positive value steers, if the type does not define it.",
        choices=("", "left", "right"),
    ),
    "full_lock": Parameter(0.0, "The tire angle in degrees at a normalized value of 1.", (0, 90)),
    "steering_ratio": Parameter(
        0.0, "The steering-wheel angle divided by the tire angle. 0 takes perception's.", (0, 100)
    ),
    "engaged_topic": Parameter(
        "",
        "The topic that says whether the network steers: a Bool, Autoware's ControlModeReport or "
        "TOPIC:FIELD. Empty means none.",
    ),
    "speed_topic": SPEED_TOPIC,
    "min_speed": Parameter(
        1.0, "The speed in m/s below which the car counts as standing.", (0, 100)
    ),
    "window": Parameter(
        _DEFAULTS.window, "The seconds of recent driving that are judged.", (20, 3600)
    ),
    "bias_limit": Parameter(
        _DEFAULTS.bias_limit,
        "Warn if the driver's tire angle differs from the predictions by more than this on "
        "average, in rad.",
        (0, 1),
    ),
    "least_coverage": Parameter(
        _DEFAULTS.least_coverage,
        "Warn if the 90% intervals hold less than this share of the driver's angles.",
        (0.1, 0.9),
    ),
}

_PERIOD = 0.5  # [s] of the diagnostics
_CALIBRATE = "record such drives and run `icnlm calibrate`"
_WARNINGS = {
    Finding.REVERSED: "the predictions run against the driver (correlation {correlation:.2f}); "
    "check that the camera does not mirror its image, and the sign of the measured steering",
    Finding.BIASED: "the driver steers {bias_deg:+.1f} {unit} from the "
    f"predictions; check the camera's mount and the steering sensor's zero, or {_CALIBRATE}",
    Finding.TOO_NARROW: "the 90% intervals hold only {coverage_90:.0%} of the driver's angles; "
    f"check the steering ratio, or {_CALIBRATE}",
}


class MonitorNode(Node):
    """Publishes its findings as diagnostics. It never triggers a handover."""

    def __init__(self) -> None:
        super().__init__("monitor")
        self._options = options = declare(self, PARAMETERS)
        self._settings = MonitorSettings(options.window, options.bias_limit, options.least_coverage)
        self._monitor, self._model_id, self._ratio = Monitor(self._settings), "", math.nan
        self._matcher: Matcher[SteeringDistribution] = Matcher()
        self._predicted = self._matched = -math.inf
        self._is_still = False
        self._finding: Finding | None = None
        engagement = Engagement()
        self._steering = SteeringInput(self, options, self._on_angle, engagement)
        self._engaged: EngagedInput | None = None
        if options.engaged_topic:
            self._engaged = EngagedInput(self, options.engaged_topic, engagement, self._start_over)
        self._time, self._speeds = InputClock(self), SpeedEstimator(SILENCE)
        self._speed = SpeedInput(self, options.speed_topic, self._time, self._speeds)
        self._diagnostics = DiagnosticsPublisher(self, "icnlm_monitor: calibration")
        self.create_subscription(
            SteeringDistribution, "steering_distribution", self._on_distribution, ANY_PUBLISHER
        )
        steady_timer(self, _PERIOD, self._on_timer)

    def _on_distribution(self, message: SteeringDistribution) -> None:
        ratio = self._options.steering_ratio or message.steering_ratio
        if message.status != FrameStatus.OK or not (0 < ratio < math.inf and message.variance > 0):
            return
        if message.model_id != self._model_id:
            self._monitor, self._model_id = Monitor(self._settings), message.model_id
        times = times_of(message)
        self._predicted, self._ratio = times.arrival, ratio
        if not self._why_not_judging(times.arrival):
            self._matcher.expect(times, message)
            self._compare()

    def _on_angle(self, times: Times, degrees: float) -> None:
        self._matcher.measure(times, degrees)
        self._compare()

    def _start_over(self) -> None:
        """Discard the comparisons so far, which were with the network's own steering."""
        self._monitor, self._matcher = Monitor(self._settings), Matcher()

    def _compare(self) -> None:
        for message, match in self._matcher.matches():
            has_sensor = self._speeds.measurement(self._time.now()) is not None
            self._matched, self._is_still = time.monotonic(), match.is_still and not has_sensor
            if self._is_still or message.model_id != self._model_id:
                continue
            ratio = 1.0 if self._steering.convention.measures_tire else self._ratio
            angle = match.angle * tire_radians_per_wheel_degree(ratio)
            try:
                covered = abs(float(SteeringDensity(message).cdf(angle)) - 0.5) <= LEVEL / 2
            except IcnlmError:
                continue  # the supervisor reports invalid input
            deviation = math.sqrt(message.variance)
            self._monitor.add(match.time, Comparison(angle, message.mean, deviation, covered))

    def _why_not_judging(self, now: float) -> tuple[bytes, str] | None:
        """Return the diagnostic for a pause (OK) or a missing input (STALE), or else None."""
        speed = self._speeds.estimate(self._time.now())
        is_engaged = self._engaged is not None and self._engaged.is_engaged(now)
        if is_engaged or speed.source == Source.COMMANDED:
            return DiagnosticStatus.OK, "paused: the network steers"
        if speed.source == Source.MEASURED and speed.value < self._options.min_speed:
            return DiagnosticStatus.OK, "paused: standing or reversing"
        problems = (
            self._steering.problem(now),
            self._engaged and self._engaged.problem(now),
            self._speed.problem(self._time.now()),
            now - self._predicted > SILENCE and "no good distribution",
        )
        return next(((DiagnosticStatus.STALE, each) for each in problems if each), None)

    def _on_timer(self) -> None:
        for source in (self._steering, self._engaged, self._speed):
            if source is not None:
                source.connect()
        now, verdict = time.monotonic(), self._monitor.judge()
        figures = self._figures(verdict)
        level, text = self._why_not_judging(now) or self._diagnose(now, verdict, figures)
        if self._engaged is not None:
            text += self._engaged.caveat(now)
        values = {name: f"{value:.3f}" for name, value in figures.items()}
        values["matched_by"] = "stamp" if self._matcher.by_stamp else "arrival"
        self._diagnostics.publish(level, text, values | {"model_id": self._model_id})
        if verdict.finding != self._finding and level == DiagnosticStatus.WARN:
            self.get_logger().warning(text)
        self._finding = verdict.finding

    def _figures(self, verdict: Verdict) -> dict[str, float]:
        unit = tire_radians_per_wheel_degree(self._ratio)
        return {
            "seconds": verdict.seconds,
            "coverage_90": verdict.coverage,
            "bias_deg": verdict.bias / unit,
            "mae_deg": verdict.error / unit,
            "correlation": verdict.correlation,
            "total_seconds": self._monitor.seconds,
            "total_coverage_90": self._monitor.total_coverage,
        }

    def _diagnose(
        self, now: float, verdict: Verdict, figures: dict[str, float]
    ) -> tuple[bytes, str]:
        if now - self._matched > SILENCE:
            return DiagnosticStatus.STALE, "no steering at the frames' times; it needs 2 Hz or more"
        if self._is_still:
            return DiagnosticStatus.OK, "paused: the wheel does not move, as at a standstill"
        if verdict.finding is not None:
            return DiagnosticStatus.WARN, _WARNINGS[verdict.finding].format(
                unit=degrees_of(self._ratio), **figures
            )
        return DiagnosticStatus.OK, "ok" if verdict.seconds >= SHORTEST_WINDOW else "gathering"


def main() -> int:
    return run_node(MonitorNode, keep_running=True)
