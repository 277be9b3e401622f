"""Perception's forecast and mean path, each of which is computed only while it has a subscriber."""

import math
from array import array

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header

from icnlm_ros.camera import fan
from icnlm_ros.common import paths
from icnlm_ros.msg import SteeringForecast
from icnlm_ros.nodes.inputs.supervision import Supervision
from icnlm_ros.prediction import Forecast, Prediction

_ARRAYS = ("distances", "mean", "variance", "lower", "upper")
_STRIDE = paths.STEPS // 4  # between the published points of a path


class ForecastOutput:
    def __init__(self, node: Node, frame_id: str, supervision: Supervision) -> None:
        self._frame_id, self._supervision = frame_id, supervision
        self._forecasts = node.create_publisher(SteeringForecast, "steering_forecast", 10)
        self._paths = node.create_publisher(Path, "predicted_path", 10)

    def publish(self, prediction: Prediction, header: Header) -> None:
        if self._forecasts.get_subscription_count() and prediction.forecast:
            self._forecasts.publish(forecast_message(prediction.forecast, header))
        if self._paths.get_subscription_count() and prediction.forecast:
            on_road = Header(stamp=header.stamp, frame_id=self._frame_id)
            path = Path(header=on_road)
            if self._supervision.trusts(prediction):
                path.poses = mean_poses(prediction, prediction.forecast.wheelbase, on_road)
            self._paths.publish(path)


def forecast_message(forecast: Forecast, header: Header) -> SteeringForecast:
    return SteeringForecast(
        header=header,
        status=int(forecast.status),
        model_id=forecast.model_id,
        level=forecast.level,
        wheelbase=forecast.wheelbase,
        **{name: array("d", getattr(forecast, name).tobytes()) for name in _ARRAYS},
    )


def mean_poses(prediction: Prediction, wheelbase: float, header: Header) -> list[PoseStamped]:
    """Return the rear axle's poses if the car steers by the mean."""
    distances, mean, _ = fan.steering_along(prediction)
    poses, columns = [], paths.poses(distances, paths.curvature_of(mean, wheelbase))
    for ahead, left, heading in zip(*(c[::_STRIDE].tolist() for c in columns), strict=True):
        poses.append(stamped := PoseStamped(header=header))
        place, turn = stamped.pose.position, stamped.pose.orientation
        place.x, place.y = ahead, left
        turn.z, turn.w = math.sin(heading / 2), math.cos(heading / 2)
    return poses
