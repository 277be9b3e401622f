"""Perception's overlay and RViz paths, each of which is drawn only while it has a subscriber."""

import contextlib
from typing import Any

import cv2
import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from icnlm_ros.camera import fan
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.overlay import draw_overlay
from icnlm_ros.camera.shortcut import settle
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.policy import State
from icnlm_ros.nodes.inputs.supervision import Supervision
from icnlm_ros.nodes.outputs import messages
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import USUAL_WHEELBASE, BadFrameError, FrameStatus, Prediction

_LIFETIME = 0.5  # [s] of a marker
_LINE, _LAYER = 0.02, 0.004  # [wheelbases] the mean's width, and the height between two markers


class Display:
    def __init__(self, node: Node, frame_id: str, supervision: Supervision) -> None:
        self._frame_id, self._supervision = frame_id, supervision
        self._overlays = node.create_publisher(Image, "~/overlay", 1)
        self._jpegs = node.create_publisher(CompressedImage, "~/overlay/compressed", 1)
        self._paths = node.create_publisher(MarkerArray, "~/paths", 1)

    def show(self, image: Any, prediction: Prediction, pipeline: Pipeline) -> None:
        model = pipeline.model
        if self._paths.get_subscription_count():
            header = Header(stamp=image.header.stamp, frame_id=self._frame_id)
            wheelbase = model.car.wheelbase or USUAL_WHEELBASE
            self._paths.publish(path_markers(prediction, self._state()[0], wheelbase, header))
        if self._overlays.get_subscription_count() or self._jpegs.get_subscription_count():
            span = model.largest_tire_angle * model.steering_ratio / prediction.steering_ratio
            rgb = None
            with contextlib.suppress(BadFrameError, cv2.error):
                rgb = settle(pipeline.frame(image)).rgb()
            overlay = draw_overlay(rgb, prediction, *self._state(), span, Geometry.of(model.car))
            if self._overlays.get_subscription_count():
                self._overlays.publish(messages.image_message(overlay, image.header))
            if self._jpegs.get_subscription_count():
                self._jpegs.publish(messages.jpeg_message(overlay, image.header))

    def _state(self) -> tuple[State, str]:
        return self._supervision.state() or (State.UNKNOWN, "no word from the supervisor")


def path_markers(
    prediction: Prediction, state: State, wheelbase: float, header: Header
) -> MarkerArray:
    """Return the paths as markers, or delete the last ones if the frame has no distribution."""
    if prediction.status != FrameStatus.OK:
        return MarkerArray(markers=[Marker(header=header, action=Marker.DELETEALL)])
    paths, markers = fan.of(prediction, wheelbase), list[Marker]()

    def add(name: str, kind: int, points: Array, size: float, *colour: float) -> None:
        height = _LAYER * wheelbase * (1 + len(markers))
        marker = Marker(header=header, ns=name, type=kind, scale=Vector3(x=size, y=size, z=size))
        marker.color = ColorRGBA(**dict(zip("rgba", colour, strict=True)))
        marker.lifetime = Duration(nanosec=round(_LIFETIME * NANOSECONDS))
        marker.points = [Point(x=x, y=y, z=height) for x, y in points.tolist()]
        markers.append(marker)

    colour = [each / 255 for each in fan.COLOURS[state]]
    for level, opacity, (right, left) in zip(fan.LEVELS, fan.OPACITIES, paths.bands, strict=True):
        corners = np.stack([right[:-1], right[1:], left[1:], right[:-1], left[1:], left[:-1]], 1)
        triangles = corners.reshape(-1, 2)[:3], corners[1:].reshape(-1, 2)  # the tip has only one
        add(f"{level:.0%}", Marker.TRIANGLE_LIST, np.vstack(triangles), 1.0, *colour, opacity)
    add("mean", Marker.LINE_STRIP, paths.mean, _LINE * wheelbase, 1.0, 1.0, 1.0, 1.0)
    return MarkerArray(markers=markers)
