"""The messages that the nodes publish, and the QoS of their topics."""

from array import array
from collections.abc import Mapping

import cv2
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from icnlm_ros.camera import camera_info
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import Array
from icnlm_ros.msg import FrameChecks, PredictionInterval, SteeringDistribution, SteeringMode
from icnlm_ros.prediction import Prediction

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANY_PUBLISHER = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def distribution_message(prediction: Prediction, header: Header) -> SteeringDistribution:
    """Build the message. Using ``array.array`` spares Humble a check of each element."""
    return SteeringDistribution(
        header=header,
        status=int(prediction.status),
        angles=array("d", prediction.angles.tobytes()),
        density=array("d", prediction.density.tobytes()),
        cdf=array("d", prediction.cdf.tobytes()),
        mean=prediction.mean,
        variance=prediction.variance,
        median=prediction.median,
        intervals=[PredictionInterval(**each._asdict()) for each in prediction.intervals],
        modes=[SteeringMode(**each._asdict()) for each in prediction.modes],
        novelty=prediction.novelty,
        variance_limit=prediction.variance_limit,
        steering_ratio=prediction.steering_ratio,
        model_id=prediction.model_id,
    )


def checks_message(prediction: Prediction, header: Header) -> FrameChecks:
    checks = prediction.checks
    return FrameChecks(header=header, names=list(checks), scores=array("d", checks.values()))


def image_message(rgb: Array, header: Header) -> Image:
    height, width, _ = rgb.shape
    message = Image(header=header, height=height, width=width, encoding="rgb8", step=3 * width)
    message.data = array("B", rgb.tobytes())
    return message


def jpeg_message(rgb: Array, header: Header) -> CompressedImage:
    """Compress an image, and name its format as image_transport does."""
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    data = array("B", cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, 70])[1].tobytes())
    return CompressedImage(header=header, format="rgb8; jpeg compressed bgr8", data=data)


def camera_info_message(lens: Lens, rgb: Array, header: Header) -> CameraInfo:
    fields = camera_info.CameraInfo.from_lens(lens, rgb.shape[1], rgb.shape[0]).message_fields()
    return CameraInfo(header=header, **fields | {"d": fields["d"].tolist()})


class DiagnosticsPublisher:
    """Publishes one status on ``/diagnostics``, under a fixed name that Autoware can look up."""

    def __init__(self, node: Node, name: str) -> None:
        self._node = node
        self._name = name
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(self, level: bytes, text: str, values: Mapping[str, object]) -> None:
        status = DiagnosticStatus(
            level=level,
            name=self._name,
            message=text,
            hardware_id=self._node.get_fully_qualified_name(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        header = Header(stamp=self._node.get_clock().now().to_msg())
        self._publisher.publish(DiagnosticArray(header=header, status=[status]))
