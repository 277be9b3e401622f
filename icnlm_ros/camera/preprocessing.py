"""Turning a frame into the network's input, for training, the evaluation and the node alike."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.camera.foveation import magnification
from icnlm_ros.camera.frame import Frame, Warp, pixel_places
from icnlm_ros.camera.frozen import RepeatCounter, StillnessWatcher
from icnlm_ros.camera.image_statistics import describe_image
from icnlm_ros.camera.lens import Lens, same_shape
from icnlm_ros.camera.mount import Mount, MountWatcher
from icnlm_ros.camera.region import centred
from icnlm_ros.camera.shortcut import Deferred, Planes, Source, settle
from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

FROZEN_REPEATS = 3  # a camera may deliver one frame twice when it converts rates
_LEAST_SHORTCUT_WIDTH = 960  # [px] a smaller frame is quickly converted whole
_THUMBNAIL = (16, 12)  # [px]
_BLACK_LEVEL, _BLACK_SHARE = 20, 0.995  # limited-range video puts black at 16
_FAINTEST_DETAIL = 1.0  # [levels] above the sensor's noise
_WHITE_LEVEL, _WHITE_SHARE = 233, 0.95  # and white at 235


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
        return _halve(frame.warped(view, 2 * self.width, 2 * self.height))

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


class Sample(NamedTuple):
    """All that is kept of a frame."""

    image: Array  # the network's input, 8-bit RGB
    image_stats: Array  # statistics of the whole frame, for the checks
    still_time: float = 0.0  # [s] since the picture last showed something new
    repeated: bool = False  # it has no stamp, and would be frozen if it had one


def shrink(frame: Frame | Planes, width: int, height: int) -> Array:
    """Resize a frame to 8-bit RGB of this size. Colours are converted last, when it is small.

    Sampling at twice the size and averaging takes 16 pixels for each one. That gives most of the
    smoothing of an area resize, in a small part of its time at an uneven scale.
    """
    return _halve(frame.sampled(2 * width, 2 * height))


def thumbnail(source: Source) -> Array:
    """Return a grey image that is just large enough to tell two cameras apart."""
    width, height = _THUMBNAIL
    spare = min(source.width / width, source.height / height)
    pixels = source.reduced(spare) if isinstance(source, Deferred) else source.resizable()
    grey = cv2.cvtColor(pixels.sampled(8 * width, 8 * height).rgb(), cv2.COLOR_RGB2GRAY)
    return cv2.resize(grey, _THUMBNAIL, interpolation=cv2.INTER_AREA)


def _halve(frame: Frame) -> Array:
    size = (frame.width // 2, frame.height // 2)
    return frame.to_rgb(cv2.resize(frame.pixels, size, interpolation=cv2.INTER_AREA))


class FrameIntake:
    """Preprocesses one camera's frames in order, and refuses those that show a fault."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        frozen_repeats: int = FROZEN_REPEATS,
        watch_mount: bool = True,
        refuse_unstamped: bool = True,
    ) -> None:
        """Set ``frozen_repeats`` to 0 for images that are not a sequence.

        Without ``refuse_unstamped``, a frozen frame that has no stamp is only marked as repeated.
        """
        self._preprocessing = preprocessing
        self._frozen_repeats, self._refuse_unstamped = frozen_repeats, refuse_unstamped
        self._repeats, self._stamp = RepeatCounter(), 0
        self._stillness = StillnessWatcher()
        heading = preprocessing.heading or (0.5, preprocessing.crop[0])
        self._mount = MountWatcher(heading) if watch_mount else None

    def accept(self, frame: Source, stamp: int | None = None) -> Sample:
        """Preprocess a frame, or raise BadFrameError. Without a stamp, it is a single image."""
        preprocessing = self._preprocessing
        preprocessing.check_aspect_ratio(frame)
        pixels = preprocessing.resizable(frame)
        image = preprocessing.input_image(pixels)
        _check_exposure(image)
        repeated = bool(self._frozen_repeats) and self._is_frozen(image, frame, stamp or 0)
        if repeated and (stamp is not None or self._refuse_unstamped):
            raise BadFrameError(FrameStatus.FROZEN, "the camera repeats its frames bit for bit")
        whole = pixels.sampled_for_grey(motion.WIDTH, motion.HEIGHT)
        small = cv2.cvtColor(_halve(whole), cv2.COLOR_RGB2GRAY)
        mount, still_time = Mount(), 0.0
        if stamp is not None:
            still_time = self._stillness.update(stamp, small)
            if self._mount is not None:
                mount = self._mount.update(stamp, lambda: whole)
        return Sample(image, describe_image(small, mount), still_time, repeated)

    def pass_over(self, frame: Source, stamp: int) -> None:
        """Skip a frame, but still use it to watch the mount."""
        preprocessing, size = self._preprocessing, (motion.WIDTH, motion.HEIGHT)
        if self._mount is None:
            return
        with suppress(BadFrameError):
            preprocessing.check_aspect_ratio(frame)
            self._mount.update(
                stamp, lambda: preprocessing.resizable(frame).sampled_for_grey(*size)
            )

    def _is_frozen(self, image: Array, frame: Source, stamp: int) -> bool:
        if self._stamp - stamp > LONGEST_GAP * NANOSECONDS:  # a recording has begun again
            self._repeats = RepeatCounter()
        self._stamp = stamp
        return self._repeats.count(image, lambda: self._cropped(frame)) >= self._frozen_repeats

    def _cropped(self, frame: Source) -> Array:
        return settle(frame).resizable().part(self._preprocessing.crop).pixels


def _check_exposure(image: Array) -> None:
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    if _BLACK_LEVEL + 2 < cv2.mean(grey)[0] < _WHITE_SHARE * _WHITE_LEVEL:
        return  # neither can hold; this spares most frames the counting
    dark = np.count_nonzero(grey <= _BLACK_LEVEL) >= _BLACK_SHARE * grey.size
    if dark and not _shows_something(grey):
        raise BadFrameError(FrameStatus.BLACK, "the frame is black")
    if np.count_nonzero(grey >= _WHITE_LEVEL) >= _WHITE_SHARE * grey.size:
        raise BadFrameError(FrameStatus.SATURATED, "the frame is saturated")


def _shows_something(grey: Array) -> bool:
    """Tell whether 1% of the image stands out from its surroundings by more than the noise."""
    level = grey.astype(np.float32)
    smooth = cv2.blur(level, (3, 3))
    detail = np.abs(smooth - cv2.blur(smooth, (15, 15)))
    return bool(np.quantile(detail, 0.99) > _FAINTEST_DETAIL + (level - smooth).std())
