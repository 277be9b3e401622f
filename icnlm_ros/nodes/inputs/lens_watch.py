"""Comparison of the live ``camera_info`` with the lens that the model was made for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from sensor_msgs import msg

from icnlm_ros.camera.camera_info import CameraInfo, contradiction, info_topics
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.plausible_lens import ImplausibleLensError
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.nodes.inputs.subscriptions import MatchedSubscription
from icnlm_ros.prediction import FrameStatus, Prediction

_SCORE = 10.0  # the check score of a mismatch, well beyond any useful novelty_limit


class LensWatch:
    """Subscribes to ``camera_info`` beside the image topic. Call ``follow`` periodically."""

    def __init__(self, node: Node, model: Model, roi: Sequence[float], image_topic: str) -> None:
        self._model, self._roi, self._image_topic = model, roi, image_topic
        self._latest: CameraInfo | None = None
        self.fault = ""
        own = node.resolve_topic_name("camera_info")
        remapped = own != node.resolve_topic_name("camera_info", only_expand=True)
        topic = "camera_info" if remapped else info_topics(image_topic)[0]
        subscription = MatchedSubscription(node, msg.CameraInfo, topic, self._on_info)
        self.follow, self.close = subscription.follow, subscription.close

    def judged(self, prediction: Prediction) -> Prediction:
        """Add a mismatch to the prediction as a failed check, whose name describes both lenses."""
        if not self.fault or prediction.status != FrameStatus.OK:
            return prediction
        checks = {**prediction.checks, self.fault: _SCORE}
        return replace(prediction, checks=checks, novelty=max(prediction.novelty, _SCORE))

    def _on_info(self, message: Any) -> None:
        if (info := CameraInfo.from_message(message)) != self._latest:
            self._latest, self.fault = info, self._compare(info)

    def _compare(self, info: CameraInfo) -> str:
        """Describe the mismatch, if any. A model with no lens ignores an unusable message."""
        car = self._model.car
        try:
            if (lens := self._lens_of(info)) is None:
                return ""
            lens = lens.part(self._roi)
        except (IcnlmError, ValueError) as error:
            return f"another lens: camera_info cannot be used, as {error}" if car.lens else ""
        if car.lens is None and not lens.fits(self._model.preprocessing.aspect_ratio):
            return ""
        text = contradiction(lens, car.lens, car.focal_length, "the model")
        return text and f"another lens: {text}"

    def _lens_of(self, info: CameraInfo) -> Lens | None:
        """Return the lens. Keep an implausible one if the model has a lens, which it may match."""
        try:
            return info.lens(self._image_topic)
        except ImplausibleLensError as error:
            return error.lens if self._model.car.lens else None
