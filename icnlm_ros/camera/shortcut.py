"""Shrinking large frames without first converting or decoding all of their pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from icnlm_ros.camera.frame import LAYOUTS, Frame, Warp, part_of, warp
from icnlm_ros.common.units import Array

# BT.601 in limited range, which OpenCV assumes for a camera's YUV.
_BT601 = np.array([[1.164, 0.0, 1.596], [1.164, -0.391, -0.813], [1.164, 2.018, 0.0]])
YUV_TO_RGB = np.column_stack([_BT601, -_BT601 @ [16, 128, 128]])
_GREY, _NEGLIGIBLE = np.array([0.299, 0.587, 0.114]), 0.02
_YUV_PICKS = {"yuyv": (0, 1, 3), "uyvy": (1, 0, 2)}  # Y, U and V in a pixel pair's 4 bytes


@dataclass(frozen=True, eq=False)
class Planes:
    """The channels of one picture, in arrays of different sizes. They are resized like a Frame."""

    arrays: tuple[Array, ...]
    picks: tuple[int, ...] = (0, 1, 2)  # the three channels to use, counted across the arrays
    matrix: Array | None = None  # an affine map from those channels to RGB

    def part(self, region: Sequence[float]) -> "Planes":
        return replace(self, arrays=tuple(part_of(each, region) for each in self.arrays))

    def sampled(self, width: int, height: int) -> Frame:
        return self._joined([cv2.resize(each, (width, height)) for each in self.arrays])

    def warped(self, view: Warp, width: int, height: int) -> Frame:
        return self._joined([warp(each, view, width, height) for each in self.arrays])

    def _joined(self, arrays: list[Array]) -> Frame:
        pixels = np.empty((*arrays[0].shape[:2], 3), np.uint8)
        moves = [end for target, source in enumerate(self.picks) for end in (source, target)]
        cv2.mixChannels(arrays, [pixels], moves)
        return Frame(pixels, matrix=self.matrix)

    def sampled_for_grey(self, width: int, height: int) -> Frame:
        """Resize only the luma plane if the brightness depends on nothing else, or else all."""
        if self.matrix is not None and self.arrays[0].ndim == 2:
            gain, *others, offset = (_GREY @ self.matrix).tolist()
            if max(map(abs, others)) < _NEGLIGIBLE:
                luma = cv2.resize(self.arrays[0], (width, height))
                grey = cv2.addWeighted(luma, gain, luma, 0, offset + 128 * sum(others))
                return Frame(grey, "mono")
        return self.sampled(width, height)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A frame that is not yet decoded or converted. Doing so may raise BadFrameError."""

    width: int
    height: int
    whole: Callable[[], Frame]
    reduced: Callable[[float], Frame | Planes]  # shrinks by at most the given factor


Source = Frame | Deferred


def settle(source: Source) -> Frame:
    """Decode the frame at full resolution."""
    return source.whole() if isinstance(source, Deferred) else source


def defer(frame: Frame) -> Source:
    """Let an 8-bit Bayer or packed YUV frame be shrunk as half-size planes, without a copy."""
    if not LAYOUTS[frame.layout].mosaic or frame.pixels.dtype != np.uint8:
        return frame

    def reduced(max_factor: float) -> Frame | Planes:
        if max_factor < 2:
            return frame.resizable()
        height, pairs = frame.height, frame.width // 2
        if picks := _YUV_PICKS.get(frame.layout):
            return Planes((frame.pixels.reshape(height, pairs, 4),), picks, YUV_TO_RGB)
        cells = frame.pixels[: height - height % 2, : 2 * pairs].reshape(-1, pairs, 2)
        pattern = frame.layout.removeprefix("bayer_")
        return Planes((cells[::2], cells[1::2]), tuple(map(pattern.index, "rgb")))

    return Deferred(frame.width, frame.height, lambda: frame, reduced)
