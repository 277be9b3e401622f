"""Reading the pixels of a ``sensor_msgs`` Image, without a copy where its encoding allows."""

import re
from typing import Any

import numpy as np

from icnlm_ros.camera import compressed, jpeg, planar
from icnlm_ros.camera.frame import LAYOUTS, Frame, check_size, undecodable, unsupported
from icnlm_ros.camera.shortcut import Source, defer
from icnlm_ros.common.units import Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

_YUV = ("uyvy", "yuyv")
# Each encoding's layout and bits. ROS names no depth between 8 and 16; those fill the low bits.
_PACKED = {layout: (layout, 8) for layout in _YUV} | {
    f"{layout}{bits}": (layout, bits)
    for layout in LAYOUTS
    if layout not in _YUV
    for bits in (8, 10, 12, 14, 16)
}
_ALIASES = {
    "yuv422": "uyvy",
    "yuv422_yuy2": "yuyv",
    "yuy2": "yuyv",
    "yuv420": "i420",
    # cv_bridge's passthrough labels an array by its type. OpenCV's arrays are in BGR order.
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "16uc3": "bgr16",
    "16uc4": "bgra16",
}
_ALIASES |= {  # GenICam's names
    f"bayer{pattern[:2]}{bits}": f"bayer_{pattern}{bits}"
    for pattern in ("rggb", "bggr", "gbrg", "grbg")
    for bits in (8, 10, 12, 14, 16)
}
_REMEDY = "set the camera to rgb8, bgr8, mono8, yuyv, nv12 or a Bayer encoding"
_LONGEST_JPEG_HEADER = 2**16  # [bytes]


def is_known(encoding: str) -> bool:
    return _canonical(encoding) in (*_PACKED, *planar.ENCODINGS)


def read(message: Any, label: str) -> Source:
    height, width, step = int(message.height), int(message.width), int(message.step)
    check_size(width, height)
    data, encoding = np.frombuffer(message.data, np.uint8), _canonical(label)
    if _holds_a_jpeg(data, width, height):
        return compressed.decode(data.tobytes())
    if data.size < height * step:
        raise undecodable(f"{data.size} bytes of image data for {height} rows of {step}")
    if encoding in planar.ENCODINGS:
        return planar.read(data, encoding, width, height, step)
    if re.fullmatch(r"\d+[usf]c\d*", encoding):
        raise unsupported(
            f"encoding {label!r} names a type and no colours, as a depth image does; {_REMEDY}, "
            "or say what it holds with image_encoding"
        )
    if encoding not in _PACKED:
        raise unsupported(f"encoding {label!r} is unsupported; {_REMEDY}")
    layout, bits = _PACKED[encoding]
    channels, size = LAYOUTS[layout].channels, 1 if bits == 8 else 2
    if step < width * channels * size:
        raise undecodable(f"a step of {step} bytes cannot hold {width} {label} pixels")
    if layout in _YUV and width % 2:
        raise undecodable(f"{label} needs an even width, not {width}")
    dtype = np.dtype(f"{'>' if message.is_bigendian else '<'}u{size}")
    strides = (step, channels * size, size)
    pixels: Array = np.ndarray((height, width, channels), dtype, data, strides=strides)
    if size == 2:
        _check_depth(pixels, layout, bits)
    return defer(Frame(pixels, layout, bits))


def _canonical(encoding: str) -> str:
    name = encoding.strip().lower()
    return _ALIASES.get(name, name)


def _holds_a_jpeg(data: Array, width: int, height: int) -> bool:
    """Detect MJPEG that a driver passes through under the label of its decoded format."""
    if data[:2].tobytes() != jpeg.START:
        return False
    header = jpeg.read_header(data[:_LONGEST_JPEG_HEADER].tobytes())
    return header is not None and (header.width, header.height) == (width, height)


def _check_depth(pixels: Array, layout: str, bits: int) -> None:
    """Refuse values that contradict the bit depth: 10 or 12 bits may lie at either end of 16."""
    brightest = int(pixels[::7, ::7].max())
    if brightest >= 2**bits:
        raise unsupported(f"a value of {brightest} does not fit {layout}{bits}; it is {layout}16")
    if bits == 16 and brightest < 2**12:
        raise BadFrameError(
            FrameStatus.BLACK,
            "the frame is black, or the camera fills only the low bits of 16; if so, set "
            f"image_encoding to {layout}12 or {layout}10",
        )
