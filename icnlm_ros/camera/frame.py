"""A camera frame in its original layout. A place is (x, y), as shares of an image's size."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from icnlm_ros.camera.foveation import to_pinhole
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

MAX_PIXELS = 40_000_000


class Layout(NamedTuple):
    channels: int
    to_rgb: int | None
    mosaic: bool = False  # a pixel's colour depends on its neighbours


class Warp(NamedTuple):
    """A homography, row by row, from output places to undistorted places, and then a lens."""

    homography: tuple[float, ...]
    lens: Lens | None = None
    foveation: float = 0.0  # of the output image

    @property
    def is_linear(self) -> bool:
        return self.lens is None and not self.foveation


# The keys are ROS encodings without the bit depth. OpenCV names a Bayer pattern by its second row.
LAYOUTS = {
    "rgb": Layout(3, None),
    "bgr": Layout(3, cv2.COLOR_BGR2RGB),
    "rgba": Layout(4, cv2.COLOR_RGBA2RGB),
    "bgra": Layout(4, cv2.COLOR_BGRA2RGB),
    "mono": Layout(1, cv2.COLOR_GRAY2RGB),
    "bayer_rggb": Layout(1, cv2.COLOR_BayerBG2RGB, mosaic=True),
    "bayer_bggr": Layout(1, cv2.COLOR_BayerRG2RGB, mosaic=True),
    "bayer_gbrg": Layout(1, cv2.COLOR_BayerGR2RGB, mosaic=True),
    "bayer_grbg": Layout(1, cv2.COLOR_BayerGB2RGB, mosaic=True),
    "uyvy": Layout(2, cv2.COLOR_YUV2RGB_UYVY, mosaic=True),
    "yuyv": Layout(2, cv2.COLOR_YUV2RGB_YUY2, mosaic=True),
}


@dataclass(frozen=True, eq=False)
class Frame:
    """Pixels of shape (height, width, channels), 8 or 16 bits each, as the camera sent them."""

    pixels: Array
    layout: str = "rgb"
    bits: int = 16  # how many of a 16-bit value's low bits are in use
    matrix: Array | None = None  # an affine map (3 x 4) from the channels to RGB, if they need one

    @property
    def height(self) -> int:
        return int(self.pixels.shape[0])

    @property
    def width(self) -> int:
        return int(self.pixels.shape[1])

    def rgb(self) -> Array:
        return self.to_rgb(self.pixels)

    def to_rgb(self, pixels: Array) -> Array:
        """Convert pixels that have this frame's layout to 8-bit RGB."""
        if self.matrix is not None:
            return cv2.transform(pixels, self.matrix)
        code = LAYOUTS[self.layout].to_rgb
        pixels = self._eight_bit(pixels)
        return pixels if code is None else cv2.cvtColor(pixels, code)

    def resizable(self) -> "Frame":
        """Convert to a layout that can be cropped and resized. Plain 8-bit is not copied."""
        if LAYOUTS[self.layout].mosaic:
            return Frame(self.rgb())
        return Frame(self._eight_bit(self.pixels), self.layout)

    def part(self, region: Sequence[float]) -> "Frame":
        """Crop a resizable frame without copying its pixels."""
        return Frame(part_of(self.pixels, region), self.layout)

    def sampled(self, width: int, height: int) -> "Frame":
        """Resize a resizable frame by bilinear interpolation."""
        return Frame(cv2.resize(self.pixels, (width, height)), self.layout)

    sampled_for_grey = sampled

    def warped(self, view: Warp, width: int, height: int) -> "Frame":
        return Frame(warp(self.pixels, view, width, height), self.layout)

    def _eight_bit(self, pixels: Array) -> Array:
        if pixels.dtype == np.uint8:
            return pixels
        scale = 255 / (2**self.bits - 1)
        return cv2.convertScaleAbs(np.ascontiguousarray(pixels, np.uint16), alpha=scale)


def halve(frame: Frame) -> Array:
    """Average each 2x2 pixels, and convert them to 8-bit RGB."""
    size = (frame.width // 2, frame.height // 2)
    return frame.to_rgb(cv2.resize(frame.pixels, size, interpolation=cv2.INTER_AREA))


def part_of(pixels: Array, region: Sequence[float]) -> Array:
    """Crop to the pixels that a region touches. It is top, bottom, left and right, as shares."""
    (top, bottom, left, right), (height, width) = region, pixels.shape[:2]
    rows = slice(math.floor(top * height), math.ceil(bottom * height))
    return pixels[rows, math.floor(left * width) : math.ceil(right * width)]


@functools.lru_cache(maxsize=16)
def _in_pixels(view: Warp, source: tuple[int, int], size: tuple[int, int]) -> tuple[Array, ...]:
    """Express a warp in pixels: as a matrix if it is linear, or else as tables for cv2.remap."""
    homography = np.reshape(view.homography, (3, 3))
    if view.is_linear:
        return (np.linalg.solve(pixel_places(*source), homography @ pixel_places(*size)),)
    places = place_grid(*size)
    places[..., 0] = to_pinhole(places[..., 0], view.foveation)
    places = cv2.perspectiveTransform(places, homography)
    places = places if view.lens is None else view.lens.distort(places)
    pixels = np.clip(places * source - 0.5, 0, np.subtract(source, 1)).astype(np.float32)
    return cv2.convertMaps(pixels[..., 0].copy(), pixels[..., 1].copy(), cv2.CV_16SC2)


def warp(pixels: Array, view: Warp, width: int, height: int) -> Array:
    """Warp the pixels into an image of this size, with a single bilinear resampling."""
    found, border = _in_pixels(view, pixels.shape[1::-1], (width, height)), cv2.BORDER_REPLICATE
    if not view.is_linear:
        return cv2.remap(pixels, found[0], found[1], cv2.INTER_LINEAR, borderMode=border)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(pixels, found[0], (width, height), None, flags, border)


def place_grid(width: int, height: int) -> Array:
    """Return the place of each pixel's centre, with the shape (height, width, 2)."""
    return np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in (width, height))), axis=-1)


def pixel_places(width: int, height: int, crop: Sequence[float] = (0.0, 1.0, 0.0, 1.0)) -> Array:
    """Return the matrix from a pixel of the resized crop to its centre's place in the frame."""
    top, bottom, left, right = crop
    across, down = (right - left) / width, (bottom - top) / height
    return np.array([[across, 0, left + across / 2], [0, down, top + down / 2], [0, 0, 1]])


def check_size(width: int, height: int) -> None:
    if not 0 < width * height <= MAX_PIXELS:
        raise undecodable(f"a size of {width}x{height} is outside 1 to {MAX_PIXELS:,} pixels")


def undecodable(detail: str) -> BadFrameError:
    return BadFrameError(FrameStatus.UNDECODABLE, detail)


def unsupported(detail: str) -> BadFrameError:
    return BadFrameError(FrameStatus.UNSUPPORTED_ENCODING, detail)
