"""Map every camera to one of a few fixed views, so that a few base networks serve all cars.

A view is what a level camera without distortion sees when it looks where the car is heading. Its
lengths are in camera heights, since a curvature times the camera's height has no unit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from icnlm_ros.camera.foveation import magnification
from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array

WIDTH, HEIGHT = 136, 66  # [px]
FORECASTS = 6
ABOVE_HORIZON = 0.04  # the input's top lies this share of the road's height above the horizon
_OVERHANG = 1.06  # a view may exceed the frame by this factor; the border is then repeated
_STEP = 1.15  # custom views shrink by powers of this, so that similar cameras share a base
_SMALLEST = 0.04
_MOST_SURROUND = 20  # [px] on each side


@dataclass(frozen=True)
class View:
    half_width: float  # the tangent of half the horizontal field of view
    depth: float  # the tangent of the angle from the horizon down to the bottom edge
    model_car: bool = False  # whether to render tracks instead of roads
    foveation: float = 0.0  # as in camera/foveation.py

    @property
    def look_ahead(self) -> float:
        """Return the distance to the point of the lane's centre that a car usually aims at."""
        return 4.0 if self.model_car else 14.0

    @property
    def forecast_distances(self) -> Array:
        """Return the distances along the lane at which a base network predicts the curvature."""
        return (2.0 if self.model_car else 4.0) * np.arange(1, FORECASTS + 1)

    @property
    def gentle_bend(self) -> float:
        """Return the curvature of an ordinary bend."""
        return 0.06 if self.model_car else 0.003

    @property
    def sharpest_bend(self) -> float:
        """Return the curvature above which the lane would hardly enter the view."""
        return 1.25 * self.half_width * self.depth

    def widened(self, columns: int) -> "View":
        """Return the view whose image has so many more columns on each side of this one's."""
        stretch = 1 + 2 * columns / WIDTH
        wider = stretch * magnification(stretch * self.foveation) / magnification(self.foveation)
        return replace(self, half_width=wider * self.half_width, foveation=stretch * self.foveation)

    def rays(self) -> Array:
        """Return the matrix from the pinhole pixel (column, row, 1) to (right, down, ahead)."""
        across, down = 2 * self.half_width / WIDTH, (1 + ABOVE_HORIZON) * self.depth / HEIGHT
        top = -ABOVE_HORIZON * self.depth
        return np.array([[across, 0, -self.half_width], [0, down, top], [0, 0, 1]])

    def homography(self, geometry: Geometry, aspect_ratio: float) -> Array:
        """Return the homography from this view to the undistorted frame, both scaled to [0, 1]."""
        rays = self.rays() @ np.diag([WIDTH, HEIGHT, 1])
        return np.linalg.solve(geometry.rays(aspect_ratio), rays)


SHIPPED = {  # from narrow to wide
    "narrow": View(0.18, 0.15),
    "normal": View(0.36, 0.24),
    # The middle of these two is as fine as the normal view.
    "broad": View(0.54, 0.26, foveation=1.6),
    "wide": View(0.72, 0.26, foveation=2.2),
    "model_car": View(0.9, 0.7, model_car=True),
}


def choose_view(
    geometry: Geometry, aspect_ratio: float, crop: Sequence[float], preferred: View | None = None
) -> View | None:
    """Return the preferred view if it fits, else the widest shipped one, else a shrunken one.

    Return None if the crop does not show the road up to the horizon, or shows hardly any of it.
    """
    half_width, depth = _OVERHANG * _visible(geometry, aspect_ratio, crop)
    if crop[0] > geometry.horizon or min(half_width, depth) < _SMALLEST:
        return None
    model_car = is_model_car(geometry.wheelbase)
    views = [view for view in SHIPPED.values() if view.model_car == model_car]
    for view in filter(None, [preferred, *reversed(views)]):
        if view.model_car == model_car and view.half_width <= half_width and view.depth <= depth:
            return view
    return View(_shrunk(views[0].half_width, half_width), _shrunk(views[0].depth, depth), model_car)


def choose_surround(
    view: View, geometry: Geometry, aspect_ratio: float, crop: Sequence[float]
) -> int:
    """Return how many columns the crop shows on each side of the view, for the warps to draw on."""
    half_width = float(_visible(geometry, aspect_ratio, crop)[0])
    return sum(view.widened(n + 1).half_width <= half_width for n in range(_MOST_SURROUND))


def _visible(geometry: Geometry, aspect_ratio: float, crop: Sequence[float]) -> Array:
    """Return the half width and the depth of the largest view within the crop."""
    _, bottom, left, right = crop
    column, row = geometry.straight_ahead, geometry.horizon
    edges = geometry.optics(aspect_ratio).undistort([[left, row], [right, row], [column, bottom]])
    rays = geometry.rays(aspect_ratio) @ np.vstack([edges.T, np.ones(3)])
    across, down = rays[:2] / np.maximum(rays[2], 1e-6)
    return np.array([min(-across[0], across[1]), down[2]])


def _shrunk(size: float, largest: float) -> float:
    return round(size / _STEP ** max(math.ceil(math.log(size / largest, _STEP)), 0), 3)
