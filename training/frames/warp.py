"""The view that a car would have had from another place in its lane, on flat ground.

Positions in a frame are shares of its width and height, so nothing here depends on a resolution.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.camera.frame import pixel_places
from icnlm_ros.common.units import Array
from icnlm_ros.settings import CarSettings

_NEEDED = ("wheelbase", "camera_height", "horizon", "focal_length")


@dataclass(frozen=True)
class Geometry:
    """A car with a camera on its centre line. CarSettings has the units."""

    wheelbase: float
    camera_height: float
    horizon: float
    focal_length: float
    straight_ahead: float = 0.5

    @classmethod
    def of(cls, car: CarSettings) -> "Geometry | None":
        """None unless the settings hold all that has no default."""
        values = {name: getattr(car, name) for name in _NEEDED}
        if None in values.values():
            return None
        return cls(**values, straight_ahead=car.straight_ahead or cls.straight_ahead)

    @classmethod
    def lacking(cls, car: CarSettings) -> str:
        """The options that would complete the settings."""
        names = [name for name in _NEEDED if getattr(car, name) is None]
        return ", ".join(f"--{name.replace('_', '-')}" for name in names)

    def rays(self, aspect_ratio: float) -> Array:
        """The matrix from (column, row, 1) to a direction from the car (right, down, ahead)."""
        across, down = self.focal_length, self.focal_length * aspect_ratio
        lens = np.array([[across, 0, 0.5], [0, down, 0.5], [0, 0, 1]])
        pitch = math.atan((0.5 - self.horizon) / down)  # downwards
        cos, sin = math.cos(pitch), math.sin(pitch)
        level = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ np.linalg.inv(lens)
        right, _, ahead = level @ [self.straight_ahead, self.horizon, 1]
        cos, sin = np.array([ahead, right]) / math.hypot(ahead, right)
        return np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]) @ level

    def homography(self, aspect_ratio: float, offset: ArrayLike, heading: ArrayLike) -> Array:
        """From a point of the ground in the new view to the same point in the recorded one.

        The new view is ``offset`` metres to the left, and turned ``heading`` radians to the left.
        With no offset it holds for the sky too. Arrays give one matrix for each item.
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


def pursuit_curvature(offset: Array, heading: Array, distance: Array) -> Array:
    """The curvature to add for an arc that meets the path ``distance`` ahead (pure pursuit)."""
    return -2 * (offset / distance + heading) / distance


def warp_frame(rgb: Array, geometry: Geometry, offset: float, heading: float) -> Array:
    """The whole frame from another pose. All below the horizon is taken as ground."""
    if offset == heading == 0:
        return rgb
    height, width, _ = rgb.shape
    places = pixel_places(width, height)
    horizon = min(max(round(geometry.horizon * height), 1), height - 1)
    warped = np.empty(rgb.shape, np.uint8)
    for first, last, sideways in ((0, horizon, 0.0), (horizon, height, offset)):
        matrix = geometry.homography(width / height, sideways, heading)
        from_part = np.array([[1, 0, 0], [0, 1, first], [0, 0, 1]])
        matrix = np.linalg.inv(places) @ matrix @ places @ from_part
        resample(rgb, matrix, warped[first:last])
    return warped


def resample(image: Array, matrix: Array, warped: Array) -> None:
    """Fill ``warped``, each pixel from where the matrix sends it.

    Where one end of a row has to be invented, both ends are smeared equally far. A border on one
    side would tell a network which way to steer back.
    """
    height, width, _ = warped.shape
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    cv2.warpPerspective(image, matrix, (width, height), warped, flags, cv2.BORDER_REPLICATE)
    rows, last = np.arange(height), width - 1
    left = matrix[:, 1:2] * rows + matrix[:, 2:]
    right = left + last * matrix[:, :1]
    invented = np.maximum(-left[0] / left[2], right[0] / right[2] - last)
    borders = np.clip(invented + 0.5, 0, last // 2).astype(np.int16)[:, None]
    if widest := int(borders.max(initial=0)):
        columns = np.arange(widest + 1, dtype=np.int16)
        _take_columns(warped[:, : widest + 1], np.maximum(columns, borders))
        _take_columns(warped[:, last - widest :], np.minimum(columns, widest - borders))


def _take_columns(strip: Array, columns: Array) -> None:
    """In place, give each pixel the value of that column in its row."""
    sources = np.empty((*columns.shape, 2), np.int16)
    sources[..., 0], sources[..., 1] = columns, np.arange(len(columns))[:, None]
    strip[:] = cv2.remap(strip, sources, None, cv2.INTER_NEAREST)  # type: ignore[call-overload]
