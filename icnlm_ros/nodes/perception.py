"""The perception node: one SteeringDistribution for the newest camera frame."""

import time
from typing import Any

import cv2
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import Bool, Float64

from icnlm_ros.backends.selection import BACKENDS, PRECISIONS
from icnlm_ros.camera.intake import FROZEN_REPEATS
from icnlm_ros.camera.preprocessing import thumbnail
from icnlm_ros.camera.region import WHOLE
from icnlm_ros.common.memory import keep_freed_memory
from icnlm_ros.common.units import NANOSECONDS, Array, stamp_to_nanoseconds
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.handover.sources import Clues, Origin, PublisherWatch, SourceWatch
from icnlm_ros.model.model import NO_FORECAST, UNCALIBRATED
from icnlm_ros.msg import FrameChecks, FrameStillness, ModelLimits, SteeringDistribution
from icnlm_ros.nodes.inputs.camera import RELIABILITIES, TRANSPORTS, CameraInput
from icnlm_ros.nodes.inputs.frame_statistics import FrameStatistics
from icnlm_ros.nodes.inputs.lens_watch import LensWatch
from icnlm_ros.nodes.inputs.supervision import Supervision
from icnlm_ros.nodes.outputs import messages
from icnlm_ros.nodes.outputs.display import Display
from icnlm_ros.nodes.outputs.forecast import ForecastOutput
from icnlm_ros.nodes.process.parameters import Parameter, declare
from icnlm_ros.nodes.runner import run_node, spare_from_collection, steady_timer
from icnlm_ros.pipeline import DEFAULT_LEVELS, Pipeline
from icnlm_ros.prediction import BadFrameError, FrameStatus
from icnlm_ros.transport import remedy_for_lost_frames

PARAMETERS = {
    "model": Parameter("", "The model folder."),
    "backend": Parameter(
        "auto", "What runs the network. With auto it is TensorRT if that can run.", choices=BACKENDS
    ),
    "precision": Parameter("fp32", "The precision of the TensorRT engine.", choices=PRECISIONS),
    "autostart": Parameter(
        True, "Start at once. With false, the node waits for a lifecycle manager."
    ),
    "image_transport": Parameter(
        "auto",
        "Read `image` or `image/compressed`. With auto it reads the one that delivers frames, "
        "and prefers raw.",
        choices=TRANSPORTS,
    ),
    "image_reliability": Parameter(
        "auto",
        "The QoS of the subscription. With auto it matches the camera's.",
        choices=RELIABILITIES,
    ),
    "image_encoding": Parameter(
        "", "The true encoding of raw images, if their label is wrong or vague."
    ),
    "steering_ratio": Parameter(
        0.0, "The steering-wheel angle divided by the tire angle. 0 takes the model's.", (0, 100)
    ),
    "interval_levels": Parameter(
        list(DEFAULT_LEVELS), "The probability of each published interval.", (0.001, 0.999999)
    ),
    "frozen_repeats": Parameter(
        FROZEN_REPEATS,
        "The camera counts as frozen after so many exact repeats of earlier frames. 0 means never.",
        (0, 100),
    ),
    "roi": Parameter(
        list(WHOLE),
        "The part of each frame that the model is given: its top, bottom, left and right edge.",
        (0, 1),
    ),
    "check_camera_info": Parameter(
        True, "Report a camera fault if camera_info does not match the model's lens."
    ),
    "vehicle_frame": Parameter(
        "base_link",
        "The frame of predicted_path and ~/paths. It lies on the road, below the middle of the "
        "rear axle.",
    ),
}

_PERIOD = 0.25  # [s] of the diagnostics
_REMEDIES = {  # for a live camera; the other statuses name their own
    FrameStatus.BLACK: "check that the lens is uncovered, and the camera's exposure",
    FrameStatus.SATURATED: "lower the camera's exposure, or shade the lens",
    FrameStatus.FROZEN: "restart the camera's driver, or set frozen_repeats to 0 in a simulator",
    FrameStatus.UNDECODABLE: "check the camera's cable and the settings of its driver",
    FrameStatus.INFERENCE_FAILED: "if this lasts, restart perception, or try the other backend",
}
_NOTABLE_LOSS = 0.2  # of the recent frames


class Perception(LifecycleNode):
    """A lifecycle node that loads the model on configure, and subscribes on activate."""

    def __init__(self) -> None:
        super().__init__("perception")
        cv2.setNumThreads(1)  # on images this small a pool costs more than it saves
        keep_freed_memory(64)
        self._options = declare(self, PARAMETERS)
        self._pipeline: Pipeline | None = None
        self._camera: CameraInput | None = None
        self._lens: LensWatch | None = None
        self._problem = ""
        self._statistics = FrameStatistics()
        self._unstamped = False
        self._sources, self._publisher_watch = SourceWatch(), PublisherWatch()
        self._distributions = self.create_publisher(
            SteeringDistribution, "steering_distribution", 10
        )
        self._checks = self.create_publisher(FrameChecks, "frame_checks", 10)
        self._stillness = self.create_publisher(FrameStillness, "frame_stillness", 10)
        self._limits = self.create_publisher(ModelLimits, "model_limits", messages.LATCHED)
        self._usual_speed = self.create_publisher(Float64, "usual_speed", messages.LATCHED)
        self._fitness = self.create_publisher(Bool, "fit_to_steer", messages.LATCHED)
        frame_id, supervision = self._options.vehicle_frame, Supervision(self)
        self._forecast = ForecastOutput(self, frame_id, supervision)
        self._display = Display(self, frame_id, supervision)
        self._diagnostics = messages.DiagnosticsPublisher(self, "icnlm_perception: inference")
        steady_timer(self, _PERIOD, self._on_timer)
        if self._options.autostart:
            self._load()  # outside the transition, so that a failure ends the process
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            if self._pipeline is None:
                self._load()
        except IcnlmError as error:
            self._problem = str(error)
            self.get_logger().error(self._problem)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        transport, reliability = self._options.image_transport, self._options.image_reliability
        self._camera = camera = CameraInput(self, transport, reliability, self._on_image)
        if self._pipeline is not None:
            self._pipeline.restart()
            if self._options.check_camera_info:
                self._lens = LensWatch(self, self._pipeline.model, self._options.roi, camera.topic)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._camera is not None:
            self._camera.close()
        if self._lens is not None:
            self._lens.close()
        self._camera, self._lens, self._problem = None, None, ""
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._pipeline is not None:
            self._pipeline.backend.close()
        self._pipeline = None
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def _load(self) -> None:
        options = self._options
        if not options.model:
            raise IcnlmError("parameter model is not set; name a folder that `icnlm train` wrote")
        self._pipeline = pipeline = Pipeline(
            options.model,
            backend=options.backend,
            precision=options.precision,
            levels=options.interval_levels,
            steering_ratio=options.steering_ratio or None,
            frozen_repeats=options.frozen_repeats,
            roi=options.roi,
            encoding=options.image_encoding,
        )
        self._problem = ""
        limits = pipeline.limits._asdict()
        self._limits.publish(ModelLimits(model_id=pipeline.model.model_id, **limits))
        self._usual_speed.publish(Float64(data=float(pipeline.model.usual_speed)))
        self._fitness.publish(Bool(data=not pipeline.model.drifts))
        self.get_logger().info(
            f"model {pipeline.model.model_id} on {pipeline.backend.name}: {pipeline.backend_reason}"
        )
        for warning in pipeline.model.warnings():
            self.get_logger().warning(f"from training: {warning}")
        if pipeline.model.forecast is None:
            self.get_logger().info(NO_FORECAST)
        spare_from_collection()  # a lifecycle manager loads the model after start-up

    def _on_image(self, image: Any, origin: Origin) -> None:
        if (pipeline := self._pipeline) is None:
            return
        began = time.monotonic()
        stamp = stamp_to_nanoseconds(image.header.stamp)
        self._unstamped = not stamp
        try:
            if rivals := self._find_rivals(began, image, origin, pipeline):
                prediction = pipeline.refuse(FrameStatus.SEVERAL_CAMERAS, rivals)
            else:
                prediction = pipeline.steer(image, stamp or round(began * NANOSECONDS))
        except Exception as error:  # the frame still gets its answer, which brings a handover
            prediction = pipeline.refuse(FrameStatus.INFERENCE_FAILED, one_line(error))
        if self._lens is not None:
            prediction = self._lens.judged(prediction)
        if prediction.checks:
            self._checks.publish(messages.checks_message(prediction, image.header))
        self._distributions.publish(messages.distribution_message(prediction, image.header))
        try:
            if prediction.status == FrameStatus.OK:
                still_time = pipeline.check_health(prediction).still_time
                self._stillness.publish(FrameStillness(header=image.header, still_time=still_time))
            self._forecast.publish(prediction, image.header)
            self._display.show(image, prediction, pipeline)
        except Exception as error:  # the supervisor notices if the stillness stays away
            text = f"no health, forecast or overlay: {one_line(error)}"
            self.get_logger().warning(text, throttle_duration_sec=5.0)
        now, good = time.monotonic(), prediction.status == FrameStatus.OK
        self._statistics.add(now, now - began, stamp / NANOSECONDS, good, origin.number)
        self._problem = "; ".join(
            filter(None, [prediction.detail, _REMEDIES.get(prediction.status)])
        )
        if self._problem:
            self.get_logger().warning(self._problem, throttle_duration_sec=5.0)

    def _find_rivals(self, now: float, image: Any, origin: Origin, pipeline: Pipeline) -> str:
        """Name the cameras if several take turns on the topic. An idle publisher does not count."""
        if (camera := self._camera) is None:
            return ""
        clues, anonymous = None, 0 if origin.is_known else len(camera.publishers)
        if anonymous > 1:
            clues = Clues(stamp_to_nanoseconds(image.header.stamp), _thumbnail(image, pipeline))
        lasting = self._publisher_watch.observe(now, anonymous)
        if rivals := self._sources.observe(now, image.header.frame_id, origin, clues) or lasting:
            return (
                f"several cameras on {camera.topic}: {rivals} "
                f"(from {', '.join(camera.publishers)}); give each a topic of its own"
            )
        return ""

    def _on_timer(self) -> None:
        if self._lens is not None:
            self._lens.follow()
        now = time.monotonic()
        values: dict[str, object] = dict(self._statistics.report(now))
        if self._pipeline is not None:
            values["backend"] = self._pipeline.backend.name
            values["model_id"] = self._pipeline.model.model_id
        level, text = self._diagnose(now)
        self._diagnostics.publish(level, text, values)
        logged = text in (self._problem, UNCALIBRATED)  # when it arose, or on loading
        if self._camera is not None and level != DiagnosticStatus.OK and not logged:
            self.get_logger().warning(text, throttle_duration_sec=5.0, skip_first=True)

    def _diagnose(self, now: float) -> tuple[bytes, str]:
        if (camera := self._camera) is None:
            return DiagnosticStatus.ERROR, self._problem or "not active"
        camera.follow()
        remedy = remedy_for_lost_frames(get_rmw_implementation_identifier())
        if camera.silent:
            lost = f"{camera.topic} has a publisher, but nothing arrives; if it sends, {remedy}"
            return DiagnosticStatus.ERROR, f"no frames: {camera.mismatch() or lost}"
        if self._problem:
            return DiagnosticStatus.ERROR, self._problem
        if self._lens is not None and self._lens.fault:
            remedy = "use the model's camera and topic, or make a model for this one"
            return DiagnosticStatus.ERROR, f"{self._lens.fault}; {remedy}"
        if (share := self._statistics.lost_share(now)) > _NOTABLE_LOSS:
            if self._statistics.is_overloaded(now):
                remedy = "this node is slower than the camera, so lower the camera's rate or size"
            loss = f"{share:.0%} of the frames are lost"
            if self._statistics.is_counted:
                return DiagnosticStatus.WARN, f"{loss}; {remedy}"
            slowed = "the camera has slowed, as auto exposure does at dusk"
            return DiagnosticStatus.WARN, f"{loss}, or {slowed}; if it has not, {remedy}"
        if self._unstamped:
            return DiagnosticStatus.WARN, "the camera sets no stamp, so late frames go unnoticed"
        if self._pipeline is not None and self._pipeline.model.uncalibrated:
            return DiagnosticStatus.WARN, UNCALIBRATED
        return DiagnosticStatus.OK, "ok"


def _thumbnail(image: Any, pipeline: Pipeline) -> Array | None:
    try:
        return thumbnail(pipeline.frame(image))
    except (BadFrameError, cv2.error):
        return None  # the pipeline names the fault


def main() -> int:
    return run_node(Perception, keep_running=True)
