"""The fixed views that every camera is mapped to, so that a few base networks serve all cars.

A view is what a level camera without distortion sees when it looks where the car is heading. Its
lengths are camera heights, and a curvature times the camera's height has no unit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array

WIDTH, HEIGHT = 136, 66  # [px]
FORECASTS = 6
ABOVE_HORIZON = 0.04  # where the network's input begins, as a share of the road's height in it
_OVERHANG = 1.06  # a view may be so much larger than the frame, whose border is then repeated
_STEP = 1.15  # between the sizes of other views, so that similar cameras share a base
_SMALLEST = 0.04


@dataclass(frozen=True)
class View:
    """Both sizes are slopes: a point at the view's edge lies so far aside for each step ahead."""

    half_width: float
    depth: float  # below the horizon
    model_car: bool = False  # its world is a track, and not a road
    foveation: float = 0.0  # as in camera/foveation.py

    @property
    def look_ahead(self) -> float:
        """To the point of the lane's centre that a car usually aims at."""
        return 4.0 if self.model_car else 16.0

    @property
    def preview(self) -> float:
        """A driver steers for the bend that lies so far ahead."""
        return 1.0 if self.model_car else 1.3

    @property
    def forecast_distances(self) -> Array:
        """Along the lane, at which a base network tells its curvature."""
        return self.look_ahead * np.linspace(0.25, 1.5, FORECASTS) * (2 if self.model_car else 1)

    @property
    def gentle_bend(self) -> float:
        """The curvature of an ordinary bend."""
        return 0.06 if self.model_car else 0.003

    @property
    def sharpest_bend(self) -> float:
        """In a sharper one, the lane would hardly enter the view."""
        return 1.25 * self.half_width * self.depth

    def rays(self) -> Array:
        """The matrix from (column, row, 1) to (right, down, ahead).

        Places are pixels from the corner of the pinhole view.
        """
        across, down = 2 * self.half_width / WIDTH, (1 + ABOVE_HORIZON) * self.depth / HEIGHT
        top = -ABOVE_HORIZON * self.depth
        return np.array([[across, 0, -self.half_width], [0, down, top], [0, 0, 1]])

    def homography(self, geometry: Geometry, aspect_ratio: float) -> Array:
        """From a place in this view to its ideal place in that camera's frame, both as shares."""
        rays = self.rays() @ np.diag([WIDTH, HEIGHT, 1])
        return np.linalg.solve(geometry.rays(aspect_ratio), rays)


SHIPPED = {  # from narrow to wide
    "narrow": View(0.18, 0.15),
    "normal": View(0.36, 0.24),
    "wide": View(0.72, 0.26, foveation=2.2),  # its middle is as fine as the normal view
    "model_car": View(0.9, 0.7, model_car=True),
}


def choose_view(
    geometry: Geometry, aspect_ratio: float, crop: Sequence[float], preferred: View | None = None
) -> View | None:
    """The preferred or else the widest shipped view that fits, or else the smallest made to fit.

    None if the crop does not show the road up to the horizon, or shows hardly any.
    """
    top, bottom, left, right = crop
    column, row = geometry.straight_ahead, geometry.horizon
    edges = geometry.optics(aspect_ratio).undistort([[left, row], [right, row], [column, bottom]])
    rays = geometry.rays(aspect_ratio) @ np.vstack([edges.T, np.ones(3)])
    across, down = _OVERHANG * rays[:2] / np.maximum(rays[2], 1e-6)
    half_width, depth = min(-across[0], across[1]), down[2]
    if top > row or min(half_width, depth) < _SMALLEST:
        return None
    model_car = is_model_car(geometry.wheelbase)
    views = [view for view in SHIPPED.values() if view.model_car == model_car]
    for view in filter(None, [preferred, *reversed(views)]):
        if view.model_car == model_car and view.half_width <= half_width and view.depth <= depth:
            return view
    return View(_shrunk(views[0].half_width, half_width), _shrunk(views[0].depth, depth), model_car)


def _shrunk(size: float, largest: float) -> float:
    return round(size / _STEP ** max(math.ceil(math.log(size / largest, _STEP)), 0), 3)
