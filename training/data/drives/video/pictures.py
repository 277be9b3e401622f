"""Decoded video frames as upright pictures, converted to RGB only when that is asked for."""

import functools

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.lens import same_shape
from icnlm_ros.camera.shortcut import Deferred, Planes, Source
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.drives.video import hdr

_PLANAR = ("yuv420p", "yuvj420p")
_PROBE = 64  # [px] the side of a colour patch


class Converter:
    """A converter for the frames of one video. It is not thread-safe."""

    def __init__(self, pixel_shape: float = 1.0) -> None:
        """Set the pixel aspect ratio, ``pixel_shape`` = width / height."""
        self._reformatter = VideoReformatter()
        self._widening = 1.0 if same_shape(pixel_shape, 1) else min(max(pixel_shape, 0.25), 4)

    def __call__(self, frame: av.VideoFrame) -> Source:
        width, is_hdr = round(frame.width * self._widening), frame.color_trc in hdr.CURVES

        def whole() -> Frame:
            rgb = self._reformatter.reformat(frame, width, format="rgb24").to_ndarray()
            return Frame(hdr.to_ordinary(rgb, frame.color_trc) if is_hdr else rgb)

        if (matrix := frame.side_data.get("DISPLAYMATRIX")) is not None:
            return Frame(_upright(whole().pixels, bytes(matrix)))
        if frame.format.name not in _PLANAR or is_hdr or width != frame.width:
            return whole()
        return Deferred(frame.width, frame.height, whole, lambda _: _planes(frame))


def _planes(frame: av.VideoFrame) -> Planes:
    arrays = tuple(map(_pixels, frame.planes))
    return Planes(arrays, matrix=_to_rgb(frame.format.name, frame.colorspace, frame.color_range))


def _pixels(plane: av.video.plane.VideoPlane) -> Array:
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[:, : plane.width]


@functools.cache
def _to_rgb(layout: str, colorspace: int, color_range: int) -> Array:
    """Return FFmpeg's YUV-to-RGB matrix for such frames, fitted to uniform colour patches."""
    colours = np.random.default_rng(0).integers(96, 161, (_PROBE, 3))
    probe, reformatter, seen = av.VideoFrame(_PROBE, _PROBE, layout), VideoReformatter(), []
    probe.colorspace, probe.color_range = colorspace, color_range
    for colour in colours.tolist():
        for plane, level in zip(probe.planes, colour, strict=True):
            plane.update(bytes([level]) * plane.buffer_size)
        seen.append(reformatter.reformat(probe, format="rgb24").to_ndarray().mean(axis=(0, 1)))
    return np.linalg.lstsq(np.column_stack([colours, np.ones(len(seen))]), seen, rcond=None)[0].T


def _upright(pixels: Array, matrix: bytes) -> Array:
    """Rotate and mirror by the display matrix, which maps (x, y) to (ax + cy, bx + dy)."""
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
    if abs(b) > abs(a):
        pixels, a, d = pixels.swapaxes(0, 1), c, b
    return np.ascontiguousarray(pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1])
