"""Paint the road through a pinhole camera. This shares no code with the warp, which it tests."""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.training.simulator.rendered_road.road import SIGHT, Colour, Face, Road

WIDTH, HEIGHT = 320, 240
_OVERSAMPLING = 2
_SHIFT = 4  # fractional bits of a corner's coordinates
_NEAREST = 0.7  # [m] a polygon with a nearer corner is out of view
_GRASS, _HILLS, _FOG = (84, 120, 60), (66, 90, 84), (190, 192, 196)
_SKY = np.array([(110, 160, 230), (205, 220, 240)])  # at the top and at the horizon
_SHADE = 0.55


class Pose(NamedTuple):
    station: float  # [m] along the road
    offset: float = 0.0  # [m] to the left of our lane's centre
    heading: float = 0.0  # [rad] to the left of the road's direction


class Painter:
    def __init__(self, road: Road, geometry: Geometry) -> None:
        self._road, self._height = road, geometry.camera_height
        self._section = functools.lru_cache(maxsize=4)(road.section)
        self._size = np.array([WIDTH, HEIGHT]) * _OVERSAMPLING
        self._focal_length = geometry.focal_length * self._size[0]
        self._horizon = round(geometry.horizon * self._size[1])
        self._pitch = math.atan((0.5 - geometry.horizon) * self._size[1] / self._focal_length)
        aside = (geometry.straight_ahead - 0.5) / geometry.focal_length
        self._yaw = math.atan(aside * math.cos(self._pitch))  # to the left
        below = np.arange(self._size[1]) + 0.5 - self._horizon
        self._row_distances = self._focal_length * self._height / np.maximum(below, 1.0)
        self._background = np.full((*self._size[::-1], 3), _GRASS, np.uint8)
        self._background[: self._horizon] = np.linspace(_SKY[0], _SKY[1], self._horizon)[:, None]

    def paint(
        self, pose: Pose, vehicles: list[tuple[float, list[Face]]] | None, visibility: float
    ) -> Array:
        """Paint an RGB frame, from far to near. If ``vehicles`` is None, omit all upright objects.

        Fog hides 95% of what lies ``visibility`` metres away.
        """
        road, canvas = self._road, self._background.copy()
        bearing = road.bearing(pose.station) + pose.heading + self._yaw
        eye, axes = road.place(pose.station, pose.offset, self._height), self._axes(bearing)
        first, last = (int((pose.station + each) // road.SECTION_LENGTH) for each in (0, SIGHT))
        sections = [self._section(number) for number in range(last, first - 1, -1)]

        def fill(image: Array, corners: Array, colour: Colour) -> None:
            pixels, visible = self._project((corners - eye) @ axes)
            if visible.any():
                cv2.fillPoly(image, list(pixels[visible]), colour, shift=_SHIFT)

        self._paint_hills(canvas, bearing)
        shadows = np.zeros(canvas.shape[:2], np.uint8)
        for section in sections:
            for marks in section.marks:
                fill(canvas, *marks)
            fill(shadows, section.shadows, (1,))
        ground = canvas[self._horizon :]
        cv2.copyTo(cv2.convertScaleAbs(ground, alpha=_SHADE), shadows[self._horizon :], ground)
        if visibility < math.inf:
            clear = np.exp(-3 * self._row_distances / visibility).astype(np.float32)
            clear = np.repeat(clear[:, None], self._size[0], axis=1)
            fog = cv2.add(np.zeros_like(canvas), np.array([*_FOG, 0.0]))
            canvas = cv2.blendLinear(canvas, fog, clear, 1 - clear)
        if vehicles is not None:
            things = [*vehicles, *(thing for section in sections for thing in section.objects)]
            things = [thing for thing in things if 0 < thing[0] - pose.station < SIGHT]
            things.sort(key=lambda thing: -thing[0])
            faces = [face for _, own_faces in things for face in own_faces]
            self._paint_faces(canvas, faces, eye, axes, visibility)
        return cv2.resize(canvas, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)

    def _axes(self, bearing: float) -> Array:
        """Return the camera's right, down and forward directions, as columns."""
        level = np.array([math.cos(bearing), math.sin(bearing), 0.0])
        right, up = np.array([level[1], -level[0], 0.0]), np.array([0.0, 0.0, 1.0])
        cos, sin = math.cos(self._pitch), math.sin(self._pitch)
        return np.column_stack([right, -sin * level - cos * up, cos * level - sin * up])

    def _project(self, corners: Array) -> tuple[Array, Array]:
        """Project polygons from camera coordinates to pixels, and return which are visible."""
        depth = corners[..., 2:]
        visible = (depth.min(axis=(1, 2)) > _NEAREST) & (depth[:, 0, 0] < SIGHT)
        pixels = self._focal_length * corners[..., :2] / np.maximum(depth, _NEAREST)
        return np.round((pixels + (self._size - 1) / 2) * 2**_SHIFT).astype(np.int32), visible

    def _paint_hills(self, canvas: Array, bearing: float) -> None:
        columns = np.linspace(0, self._size[0], 41)
        bearings = bearing - np.arctan((columns - self._size[0] / 2) / self._focal_length)
        phase = self._road.seed
        heights = 0.06 + 0.035 * np.sin(5 * bearings + phase) + 0.015 * np.sin(17 * bearings)
        ridge = np.column_stack([columns, self._horizon - self._focal_length * heights])
        foot = [(self._size[0], self._horizon - 1), (0, self._horizon - 1)]
        cv2.fillPoly(canvas, [np.vstack([ridge, foot]).astype(np.int32)], _HILLS)

    def _paint_faces(
        self, canvas: Array, faces: list[Face], eye: Array, axes: Array, visibility: float
    ) -> None:
        if not faces:
            return
        corners = (np.array([face.corners for face in faces]) - eye) @ axes
        pixels, visible = self._project(corners)
        clear = np.exp(-3 * np.abs(corners[:, 0, 2:]) / visibility)
        colours = clear * np.array([face.colour for face in faces]) + (1 - clear) * _FOG
        for polygon, colour in zip(pixels[visible], colours[visible].tolist(), strict=True):
            cv2.fillConvexPoly(canvas, polygon, colour, shift=_SHIFT)
