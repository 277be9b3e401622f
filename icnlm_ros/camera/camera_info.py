"""Converting between a sensor_msgs/CameraInfo and a Lens, and comparing two lenses."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.plausible_lens import ImplausibleLensError, doubt_of, sample_of
from icnlm_ros.errors import IcnlmError

MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
_RECTIFIED = re.compile(r"(^|[/_])(rect|rectified|undistorted)([/_]|$)", re.IGNORECASE)
_COMPARED = np.stack(np.meshgrid(*2 * [np.linspace(0.1, 0.9, 5)]), axis=-1)  # image positions
_LARGEST_SHIFT = 0.025  # of the width; two calibrations of one lens differ by less
_LARGEST_RATIO = 1.25  # to a stated focal length, which may be only an estimate


@dataclass(frozen=True)
class CameraInfo:
    """The message's fields, in pixels of the whole sensor. ``roi`` is x, y, width and height."""

    width: int
    height: int
    distortion_model: str
    d: tuple[float, ...]
    k: tuple[float, ...]
    p: tuple[float, ...]
    roi: tuple[int, ...] = (0, 0, 0, 0)
    binning: tuple[int, int] = (1, 1)  # across and down; 0 means 1

    @classmethod
    def from_message(cls, message: Any) -> "CameraInfo":
        """Read a message of ROS 2, or one of ROS 1, whose matrices have upper-case names."""
        d, k, p = (
            tuple(map(float, getattr(message, name if hasattr(message, name) else name.upper())))
            for name in "dkp"
        )
        roi = message.roi
        window = (roi.x_offset, roi.y_offset, roi.width, roi.height)
        size, binning = (message.width, message.height), (message.binning_x, message.binning_y)
        return cls(*size, message.distortion_model, d, k, p, window, binning)

    @classmethod
    def from_lens(cls, lens: Lens, width: int, height: int) -> "CameraInfo":
        """Describe unrectified frames of this size that are taken through the lens."""
        matrix = np.array([[width, 0, -0.5], [0, height, -0.5], [0, 0, 1]]) @ lens.matrix
        model = MODELS[2] if lens.fisheye else MODELS[len(lens.distortion) > 5]
        k, p = (tuple(m.ravel().tolist()) for m in (matrix, np.pad(matrix, ((0, 0), (0, 1)))))
        return cls(width, height, model, lens.distortion or 5 * (0.0,), k, p)

    def message_fields(self) -> dict[str, Any]:
        """Return the message's fields, except the header, the binning and the region."""
        arrays = {name: np.array(getattr(self, name), np.float64) for name in "dkp"}
        plain = {name: getattr(self, name) for name in ("width", "height", "distortion_model")}
        return {**plain, **arrays, "r": np.eye(3).ravel()}

    @property
    def sample(self) -> str:
        """An explanation if this is a driver's example calibration, or else an empty string."""
        driver = sample_of(self.k, self.d)
        return driver and f"it is the sample that {driver} ships, which is of another camera"

    def lens(self, image_topic: str = "") -> Lens | None:
        """Return the lens of the frames on this topic, or None for an uncalibrated camera."""
        if not self.k[0] or self.sample:
            return None
        if min(self.width, self.height) <= 0:
            raise IcnlmError(f"its image size is {self.width}x{self.height}")
        rectified = is_rectified(image_topic)
        matrix = np.reshape(self.p if rectified and self.p[0] else self.k, (3, -1)).tolist()
        model = self.distortion_model.strip().lower() or MODELS[0]
        fisheye = not rectified and model in ("equidistant", "fisheye")
        distortion = self.d if any(self.d) and not rectified else ()
        # A fisheye bends rays even if its coefficients are zero. Some drivers add a fifth zero.
        if fisheye and not any(distortion[4:]):
            distortion = (*distortion, 0.0, 0.0, 0.0, 0.0)[:4]
        if distortion and not fisheye and model not in MODELS:
            raise IcnlmError(f"its distortion model is {model}, and not {' or '.join(MODELS)}")
        try:
            whole = Lens(
                (matrix[0][0] / self.width, matrix[1][1] / self.height),
                ((matrix[0][2] + 0.5) / self.width, (matrix[1][2] + 0.5) / self.height),
                self.width / self.height,
                distortion,
                fisheye,
            )
        except ValueError as error:
            raise IcnlmError(str(error)) from error
        if doubt := doubt_of(whole):
            raise ImplausibleLensError(doubt, self._of_frames(whole))
        return self._of_frames(whole)

    def _of_frames(self, whole: Lens) -> Lens:
        """Apply the binning and the region of interest to the whole sensor's lens."""
        across, down = (max(each, 1) for each in self.binning)
        whole = replace(whole, aspect_ratio=whole.aspect_ratio * down / across)
        x, y, width, height = self.roi
        if min(width, height) <= 0:
            return whole
        rows, columns = (y, y + height), (x, x + width)
        return whole.part([*(r / self.height for r in rows), *(c / self.width for c in columns)])


def is_rectified(image_topic: str) -> bool:
    """Return whether the topic is named as image_proc and most drivers name rectified images."""
    return bool(_RECTIFIED.search(image_topic))


def info_topics(image_topic: str) -> list[str]:
    """Return the topics that may carry this camera's CameraInfo, the usual one first."""
    base = re.sub(r"/(compressed|ffmpeg|foxglove|h26[45]|theora|zstd)$", "", image_topic)
    return [f"{base.rpartition('/')[0]}/camera_info", f"{base}/camera_info"]


def contradiction(seen: Lens, known: Lens | None, focal_length: float | None, whose: str) -> str:
    """Describe how two lenses contradict each other, or return an empty string if they agree.

    Without a ``known`` lens, only the stated ``focal_length`` is compared.
    """
    if known is None:
        ratio = seen.focal_lengths[0] / (focal_length or seen.focal_lengths[0])
        if max(ratio, 1 / ratio) <= _LARGEST_RATIO:
            return ""
        other = f"focal length {focal_length:.3f}"
    else:
        ideal = known.slopes(_COMPARED) * seen.focal_lengths + seen.centre
        shifts = (seen.distort(ideal) - _COMPARED) / (1, known.aspect_ratio)
        if seen.fits(known.aspect_ratio) and np.abs(shifts).max() <= _LARGEST_SHIFT:
            return ""
        other = str(known)
    return f"camera_info gives {seen}, but {whose} has {other}"
