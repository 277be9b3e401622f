"""The projection between a flat road and a car's camera.

Image positions are fractions of the width and height, so nothing depends on the resolution. The
matrices apply to undistorted positions.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import Array
from icnlm_ros.settings import CarSettings

_NEEDED = ("wheelbase", "camera_height", "horizon", "focal_length")
_LONGEST_MODEL_CAR = 1.0  # [m] of wheelbase; a model car drives on tracks, and not on roads


def is_model_car(wheelbase: float | None) -> bool:
    return wheelbase is not None and wheelbase < _LONGEST_MODEL_CAR


@dataclass(frozen=True)
class Geometry:
    """A car with an upright camera on its centre line. CarSettings has the units."""

    wheelbase: float
    camera_height: float
    horizon: float
    focal_length: float
    straight_ahead: float = 0.5
    lens: Lens | None = None

    @classmethod
    def of(cls, car: CarSettings) -> "Geometry | None":
        """Return the geometry, or None if the settings lack a required value."""
        values = {name: getattr(car, name) for name in _NEEDED}
        if None in values.values():
            return None
        return cls(**values, straight_ahead=car.heading_column, lens=car.lens)

    @classmethod
    def lacking(cls, car: CarSettings) -> str:
        """Return the command-line options that the settings still need for a geometry."""
        names = [name for name in _NEEDED if getattr(car, name) is None]
        return ", ".join(f"--{name.replace('_', '-')}" for name in names)

    def optics(self, aspect_ratio: float) -> Lens:
        """Return the calibrated lens, or else a pinhole lens of this focal length."""
        return self.lens or Lens.plain(self.focal_length, aspect_ratio)

    @property
    def vanishing_point(self) -> Array:
        """Return the undistorted image position that the car heads for."""
        return self.optics(1.0).undistort((self.straight_ahead, self.horizon))

    def rays(self, aspect_ratio: float) -> Array:
        """Return the matrix from (column, row, 1) to a car-frame ray (right, down, ahead)."""
        slopes, point = np.linalg.inv(self.optics(aspect_ratio).matrix), [*self.vanishing_point, 1]
        pitch = -math.atan(slopes[1] @ point)  # downwards
        cos, sin = math.cos(pitch), math.sin(pitch)
        level = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ slopes
        right, _, ahead = level @ point
        cos, sin = np.array([ahead, right]) / math.hypot(ahead, right)
        return np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]) @ level

    def homography(self, aspect_ratio: float, offset: ArrayLike, heading: ArrayLike) -> Array:
        """Return the matrix that maps a ground point in a shifted view to the recorded view.

        The view is shifted ``offset`` metres to the left, and turned ``heading`` radians to the
        left. With no offset the matrix holds for the sky too. Arrays give one matrix per item.
        """
        offset, heading = np.broadcast_arrays(offset, heading)
        motion = np.zeros((*offset.shape, 3, 3))
        motion[..., 0, 0] = motion[..., 2, 2] = np.cos(heading)
        motion[..., 2, 0] = np.sin(heading)
        motion[..., 0, 2] = -np.sin(heading)
        motion[..., 1, 1] = 1.0
        motion[..., 0, 1] = -offset / self.camera_height
        rays = self.rays(aspect_ratio)
        return np.linalg.inv(rays) @ motion @ rays

    def ground_places(self, aspect_ratio: float, points: Array) -> Array:
        """Project road points (..., 2), in metres ahead and to the left, into the image.

        A point behind the camera lands far outside the image, on its own side.
        """
        ahead, left = np.moveaxis(points, -1, 0)
        directions = np.stack([-left, np.full_like(left, self.camera_height), ahead], axis=-1)
        lens = self.optics(aspect_ratio)
        seen = directions @ np.linalg.inv(self.rays(aspect_ratio) @ lens.matrix).T
        slopes = seen[..., :2] / np.maximum(seen[..., 2:], 0.05 * self.camera_height)
        return lens.distort(slopes * lens.focal_lengths + lens.centre)
