"""Writing rosbag2 recordings in MCAP, with no ROS."""

import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.common.fields import JOINT_STATE_TYPE
from icnlm_ros.common.steering import TRUE_ANGLE
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.drives.bags.bag import CAMERA_INFO_TYPE, SPEED
from icnlm_ros.training.data.drives.bags.message_types import decode_cdr, known_types

_JPEG_QUALITY = 95


def steering_joints(wheel_degrees: float, ratio: float | None) -> tuple[list[str], list[float]]:
    """Return the true angle as a JointState's names and positions, in radians, left positive."""
    wheel = math.radians(wheel_degrees)
    if ratio is None:
        return ["steering_wheel"], [wheel]
    return ["steering_wheel", "steering_tire"], [wheel, wheel / ratio]


class BagWriter:
    """An MCAP bag in which each message's log time is its stamp."""

    def __init__(
        self,
        path: Path,
        ratio: float | None,
        rendered: bool,
        drive: str = "",
        fingerprint: str = "",
    ) -> None:
        # Version 8 keeps QoS as the text that Humble expects.
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._ratio = ratio
        self._connections: dict[str, Any] = {}
        custom = {"drive": drive, "steering_ratio": ratio, "rendered": "true" if rendered else ""}
        for key, value in (custom | {"fingerprint": fingerprint}).items():
            if value:
                self._writer.set_custom_data(f"icnlm_{key}", str(value))
        self._writer.open()

    def close(self) -> None:
        self._writer.close()

    def write_serialized(self, topic: str, kind: str, stamp: int, data: bytes) -> None:
        """Write a message that rclpy serialized, without the bytes that Fast DDS appends."""
        self._store(topic, kind, stamp, decode_cdr(known_types(), kind, data))

    def write_image(self, stamp: int, rgb: Array | None, image_format: str) -> None:
        """Write a frame. One that could not be decoded (None) is written as an empty image."""
        if image_format == "raw":
            pixels = np.zeros((0, 0, 3), np.uint8) if rgb is None else rgb
            height, width, _ = pixels.shape
            layout = {"encoding": "rgb8", "is_bigendian": 0, "step": 3 * width}
            fields = {"height": height, "width": width, "data": pixels.ravel(), **layout}
            self._write("image", "sensor_msgs/msg/Image", stamp, **fields)
            return
        data: Array = np.zeros(0, np.uint8)
        if rgb is not None:
            quality = [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY] if image_format == "jpeg" else []
            bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
            data = cv2.imencode(f".{image_format}", bgr, quality)[1].ravel()
        kind = "sensor_msgs/msg/CompressedImage"
        self._write("image/compressed", kind, stamp, format=image_format, data=data)

    def write_camera_info(self, stamp: int, info: CameraInfo) -> None:
        whole = _make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        fields = {**info.message_fields(), "binning_x": 0, "binning_y": 0, "roi": whole}
        self._write("camera_info", CAMERA_INFO_TYPE, stamp, **fields)

    def write_labels(self, stamp: int, wheel_degrees: float, speed: float) -> None:
        """Write the steering angle and the speed, leaving out either if it is not finite."""
        if math.isfinite(wheel_degrees):
            names, positions = steering_joints(wheel_degrees, self._ratio)
            unused = {"velocity": np.empty(0), "effort": np.empty(0)}
            joints = {"name": names, "position": np.array(positions), **unused}
            self._write(TRUE_ANGLE, JOINT_STATE_TYPE, stamp, **joints)
        if math.isfinite(speed):
            linear, angular = (
                _make("geometry_msgs/msg/Vector3", x, 0.0, 0.0) for x in (speed, 0.0)
            )
            twist = _make("geometry_msgs/msg/Twist", linear, angular)
            self._write(SPEED, "geometry_msgs/msg/TwistStamped", stamp, twist=twist)

    def _write(self, topic: str, kind: str, stamp: int, **fields: Any) -> None:
        time = _make("builtin_interfaces/msg/Time", *divmod(stamp, NANOSECONDS))
        message = _make(kind, header=_make("std_msgs/msg/Header", time, "camera"), **fields)
        self._store(topic, kind, stamp, message)

    def _store(self, topic: str, kind: str, stamp: int, message: Any) -> None:
        store = known_types()
        if topic not in self._connections:
            connection = self._writer.add_connection(f"/{topic}", kind, typestore=store)
            self._connections[topic] = connection
        self._writer.write(self._connections[topic], stamp, store.serialize_cdr(message, kind))


def _make(kind: str, *values: Any, **fields: Any) -> Any:
    return known_types().types[kind](*values, **fields)
