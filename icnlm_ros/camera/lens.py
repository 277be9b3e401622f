"""A calibrated lens. Positions are fractions of the image's width and height, so any size fits.

An ``ideal`` position is where a lens with no distortion would show the same point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array

_MAX_ANGLE = math.radians(80)  # from the optical axis; a pinhole model diverges at 90
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-10)
_ZERO_VECTOR = np.zeros(3)
_ASPECT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Lens:
    """A camera's intrinsics. ``distortion`` holds OpenCV's coefficients, or is empty."""

    focal_lengths: tuple[float, float]  # across and down
    centre: tuple[float, float]
    aspect_ratio: float  # width / height of the frames that it describes
    distortion: tuple[float, ...] = ()
    fisheye: bool = False  # ROS calls that model equidistant

    def __post_init__(self) -> None:
        values = (*self.focal_lengths, *self.centre, self.aspect_ratio, *self.distortion)
        if not (all(map(math.isfinite, values)) and min(*self.focal_lengths, values[4]) > 0):
            raise ValueError("the lens has a value that is not finite, or no positive focal length")
        if len(self.distortion) not in ((4,) if self.fisheye else (0, 4, 5, 8, 12, 14)):
            raise ValueError(f"{len(self.distortion)} distortion coefficients do not fit its model")

    @classmethod
    def plain(cls, focal_length: float, aspect_ratio: float) -> "Lens":
        """Return a lens with square pixels, a centred axis and no distortion."""
        return cls((focal_length, focal_length * aspect_ratio), (0.5, 0.5), aspect_ratio)

    @property
    def matrix(self) -> Array:
        """Return the camera matrix, from a ray (right, down, ahead) to its ideal position."""
        (across, down), (column, row) = self.focal_lengths, self.centre
        return np.array([[across, 0, column], [0, down, row], [0, 0, 1]])

    def fits(self, aspect_ratio: float) -> bool:
        return same_shape(aspect_ratio, self.aspect_ratio)

    def part(self, region: Sequence[float]) -> "Lens":
        """Return the lens for frames that are cropped to (top, bottom, left, right)."""
        top, bottom, left, right = region
        (across, down), (column, row) = self.focal_lengths, self.centre
        width, height = right - left, bottom - top
        return replace(
            self,
            focal_lengths=(across / width, down / height),
            centre=((column - left) / width, (row - top) / height),
            aspect_ratio=self.aspect_ratio * width / height,
        )

    def distort(self, ideal: ArrayLike) -> Array:
        """Map ideal positions (..., 2) to image positions.

        Points beyond the distortion polynomial's turning point are clamped to it.
        """
        ideal = np.asarray(ideal, np.float64)
        if not self.distortion:
            return ideal
        slopes = (ideal - self.centre) / self.focal_lengths
        length = np.linalg.norm(slopes, axis=-1, keepdims=True)
        return self._project(slopes * self._max_slope / np.maximum(length, self._max_slope))

    def undistort(self, places: ArrayLike) -> Array:
        """Map image positions (..., 2) to ideal ones, clamped to what the lens can show."""
        places = np.asarray(places, np.float64)
        if not self.distortion or not places.size:
            return places
        bent = (places - self.centre) / self.focal_lengths
        length = np.maximum(np.linalg.norm(bent, axis=-1, keepdims=True), 1e-12)
        points, known = places.reshape(-1, 1, 2), (self.matrix, np.array(self.distortion))
        if self.fisheye:
            slopes = cv2.fisheye.undistortPoints(points, *known)
        else:  # OpenCV 5 has merged the two
            solve = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
            slopes = solve(points, *known, R=None, P=None, criteria=_CRITERIA)
        ideal = slopes.reshape(places.shape) * self.focal_lengths + self.centre
        # OpenCV's iteration fails near the turning point, where the radial curve alone serves.
        rough = bent / length * np.interp(length, *self._curve[::-1])
        missed = ~(np.abs(self.distort(ideal) - places).max(axis=-1, keepdims=True) < 1e-4)
        return np.where(missed, rough * self.focal_lengths + self.centre, ideal)

    def slopes(self, places: ArrayLike) -> Array:
        """Return the ray (x / z, y / z) through each image position (..., 2)."""
        return (self.undistort(places) - self.centre) / self.focal_lengths

    def _project(self, slopes: Array) -> Array:
        points, known = slopes.reshape(-1, 1, 2), (self.matrix, np.array(self.distortion))
        if self.fisheye:
            return cv2.fisheye.distortPoints(points, *known).reshape(slopes.shape)
        rays = np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
        return cv2.projectPoints(rays, _ZERO_VECTOR, _ZERO_VECTOR, *known)[0].reshape(slopes.shape)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """Return ideal radii and their distorted radii, up to the curve's turning point."""
        slopes = np.tan(np.linspace(0, _MAX_ANGLE, 400))
        sides = self._project(np.multiply.outer(slopes, [[1, 0], [-1, 0]]))[..., 0]
        shown = (sides[:, 0] - sides[:, 1]) / (2 * self.focal_lengths[0])
        count = int(np.argmin(np.append(np.diff(shown) > 0, False))) + 1
        return slopes[:count], shown[:count]

    @property
    def _max_slope(self) -> float:
        return max(float(self._curve[0][-1]), 1e-3)

    def __str__(self) -> str:
        edge = (self.centre[0] + 0.5, self.centre[1])
        bend = 0.5 / (self.undistort(edge)[0] - self.centre[0]) - 1
        return (
            f"focal length {self.focal_lengths[0]:.3f} of the width, centre at "
            f"{self.centre[0]:.3f}, {self.centre[1]:.3f}, "
            + (f"distortion {bend:+.1%} at the sides" if self.distortion else "no distortion")
        )


def same_shape(first: float, second: float) -> bool:
    """Return whether two aspect ratios are equal, apart from the rounding of image sizes."""
    return abs(first / second - 1) <= _ASPECT_TOLERANCE
