"""Turning a frame into the network's input, for training, the evaluation and the node alike."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.camera.foveation import magnification
from icnlm_ros.camera.frame import Frame, Warp, halve, pixel_places
from icnlm_ros.camera.lens import Lens, same_shape
from icnlm_ros.camera.region import centred
from icnlm_ros.camera.shortcut import Deferred, Planes, Source, settle
from icnlm_ros.common.units import Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

_LEAST_SHORTCUT_WIDTH = 960  # [px] a smaller frame is quickly converted whole
_THUMBNAIL = (16, 12)  # [px]


@dataclass(frozen=True)
class Preprocessing:
    """The part of the frame that the network sees, and its size."""

    crop: tuple[float, float, float, float]  # top, bottom, left, right, as shares of the frame
    width: int
    height: int
    aspect_ratio: float  # width / height of the whole frame
    shortcuts: bool = False  # large frames are shrunk before they are converted; see shortcut.py
    # Row by row, from a place in the input to its place in the frame, both as shares. With it the
    # input is a fixed virtual view, and the crop is only that view's bounding box.
    homography: tuple[float, ...] | None = None
    lens: Lens | None = None  # a distorting one; the homography then leads to ideal places
    # The column and row around which the mount is watched, or else the middle of the crop's top.
    # The focal length may follow. They do not change what the network sees.
    heading: tuple[float, ...] | None = field(default=None, compare=False)
    foveation: float = 0.0  # the homography takes places that foveation.to_pinhole has moved
    # The seconds between two descriptions of the whole frame. With 0, as before format 5, the head
    # reads those statistics in place of the glance, so each frame is described before its answer.
    health_period: float = 0.0

    def __post_init__(self) -> None:
        if self.homography is not None and len(self.homography) != 9:
            raise ValueError("the homography does not have nine values")

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the network's input image."""
        return self.height, self.width, 3

    def places(self) -> Array:
        """Return the matrix from an input pixel to its undistorted place in the frame, as shares.

        With a foveation, the matrix takes the pixels of the pinhole view.
        """
        if self.homography is None:
            return pixel_places(self.width, self.height, self.crop)
        return np.reshape(self.homography, (3, 3)) @ pixel_places(self.width, self.height)

    def input_image(self, frame: Frame | Planes) -> Array:
        """Return the network's input for a frame that ``resizable`` has prepared."""
        if self.homography is None:
            return shrink(frame.part(self.crop), self.width, self.height)
        view = Warp(self.homography, self.lens, self.foveation)
        return halve(frame.warped(view, 2 * self.width, 2 * self.height))

    def takes(self, aspect_ratio: float) -> bool:
        return same_shape(aspect_ratio, self.aspect_ratio)

    def check_aspect_ratio(self, frame: Source) -> None:
        ratio = frame.width / frame.height
        if not self.takes(ratio):
            raise BadFrameError(
                FrameStatus.WRONG_ASPECT_RATIO,
                f"{frame.width}x{frame.height} has aspect ratio {ratio:.2f}, but the model's is "
                f"{self.aspect_ratio:.2f}; train on this camera, or set roi to the part that shows "
                f"the model's view (the middle is {centred(ratio, self.aspect_ratio)})",
            )

    def resizable(self, frame: Source) -> Frame | Planes:
        """Decode the frame into the cheapest form that has all the detail which is sampled."""
        if self.shortcuts and isinstance(frame, Deferred) and frame.width >= _LEAST_SHORTCUT_WIDTH:
            top, bottom, left, right = self.crop
            width = max(
                2 * magnification(self.foveation) * self.width / (right - left), motion.WIDTH
            )
            height = max(2 * self.height / (bottom - top), motion.HEIGHT)
            return frame.reduced(min(frame.width / width, frame.height / height))
        return settle(frame).resizable()


def shrink(frame: Frame | Planes, width: int, height: int) -> Array:
    """Resize a frame to 8-bit RGB of this size. Colours are converted last, when it is small.

    Sampling at twice the size and averaging takes 16 pixels for each one. That gives most of the
    smoothing of an area resize, in a small part of its time at an uneven scale.
    """
    return halve(frame.sampled(2 * width, 2 * height))


def shrunk_whole(source: Source, width: int, height: int) -> Array:
    """Shrink a whole frame to RGB of this size, and decode no more of it than that needs."""
    spare = min(source.width / width, source.height / height)
    pixels = source.reduced(spare) if isinstance(source, Deferred) else source.resizable()
    return shrink(pixels, width, height)


def thumbnail(source: Source) -> Array:
    """Return a grey image that is just large enough to tell two cameras apart."""
    grey = cv2.cvtColor(shrunk_whole(source, *(4 * n for n in _THUMBNAIL)), cv2.COLOR_RGB2GRAY)
    return cv2.resize(grey, _THUMBNAIL, interpolation=cv2.INTER_AREA)
