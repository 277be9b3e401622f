"""Turning arrays, files and messages, whether from rclpy or from rosbags, into frames."""

from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.camera import compressed, raw
from icnlm_ros.camera.frame import Frame, check_size, undecodable
from icnlm_ros.camera.shortcut import Source, settle
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError

MAX_FILE_BYTES = 256 * 2**20


def check_encoding(encoding: str | None) -> None:
    if encoding and not raw.is_known(encoding):
        raise IcnlmError(
            f"image_encoding {encoding!r} is unknown; name one like bgr8, mono12 or bayer_rggb10"
        )


def from_message(message: Any, encoding: str | None = None) -> Frame:
    """Decode a message at full resolution. The arguments are those of ``open_message``."""
    return settle(open_message(message, encoding))


def open_message(message: Any, encoding: str | None = None) -> Source:
    """Open a ``sensor_msgs`` Image or CompressedImage, and defer its decoding where possible.

    ``encoding`` overrides an Image's own, for a driver whose label is wrong or vague.
    """
    if hasattr(message, "encoding"):
        return raw.read(message, encoding or message.encoding)
    return compressed.decode(bytes(message.data), getattr(message, "format", ""))


def from_array(rgb: Array) -> Frame:
    if rgb.dtype != np.uint8 or rgb.ndim != 3 or rgb.shape[2] != 3:
        raise undecodable(f"expected uint8 (height, width, 3), got {rgb.dtype} {rgb.shape}")
    check_size(rgb.shape[1], rgb.shape[0])
    return Frame(rgb)


def open_file(path: Path) -> Source:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise undecodable(f"larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        return compressed.decode(path.read_bytes())
    except OSError as error:
        raise undecodable(f"cannot be read: {error.strerror}") from error
