"""Paint flat shapes along a path in perspective. light.py adds textures and lighting."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from icnlm_ros.camera.foveation import from_pinhole, to_pinhole
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.synthetic.path import Path
from icnlm_ros.training.data.synthetic.views import HEIGHT, WIDTH, View

_OVERSAMPLING = 4
_FRACTION_BITS = 2
_NEAREST = 0.4  # [camera heights] nearer points are out of view, and are clamped to this distance
_PITCH = 0.075  # standard deviation, as a share of the view's depth
_LARGEST_ROAD_PITCH = 0.013  # [rad] the same on a road, where more would hide how sharp a bend is
_ROLL = 0.02  # [rad] standard deviation
_ROLLED_SHARE, _LARGEST_ROLL = 0.15, 0.22  # this share of cameras rolls by up to this many radians
_SKYLINE_POINTS = 9
# A box's corners as shares of its length, width and height. The first four face the camera.
_CORNERS = np.array([[0, 0, 0, 0, 1, 1, 1, 1], [-0.5, 0.5, 0.5, -0.5] * 2, [0, 0, 1, 1] * 2])


class Surface(NamedTuple):
    level: float  # brightness, from 0 to 255
    ground: float = 0.0  # the weight, from 0 to 1, of the ground's grain and shadows
    leafy: float = 0.0  # the weight of the foliage texture
    built: float = 0.0  # the weight of the blocky texture of buildings

    def times(self, factor: float) -> "Surface":
        return self._replace(level=self.level * factor)

    @property
    def colour(self) -> tuple[float, ...]:
        return (self.level, 255 * self.ground, 255 * self.leafy, 255 * self.built)


class Box(NamedTuple):
    station: float  # where the box begins
    left: float  # from the path to the box's centre
    bottom: float
    length: float
    width: float
    height: float
    surface: Surface


class Canvas:
    """The canvas shows the view of a camera with a random pitch and roll."""

    def __init__(self, view: View, random: np.random.Generator) -> None:
        self.view = view
        spread = _PITCH * view.depth
        self._pitch = random.normal(
            0, spread if view.model_car else min(spread, _LARGEST_ROAD_PITCH)
        )
        roll = random.normal(0, _ROLL)
        if random.random() < _ROLLED_SHARE:
            roll = random.uniform(-_LARGEST_ROLL, _LARGEST_ROLL)
        self._cos, self._sin = math.cos(roll), math.sin(roll)
        self._pixels = np.zeros((_OVERSAMPLING * HEIGHT, _OVERSAMPLING * WIDTH, 4), np.uint8)
        self._lens = _OVERSAMPLING * np.linalg.inv(view.rays())[:2]

    def backdrop(self, path: Path, beyond: Surface, land: Surface) -> None:
        """Paint ``land`` as far as the path reaches, and ``beyond`` above it."""
        _, down, ahead = path.points(path.stations[-1:], 0.0)[:, 0]
        slope = min(down / max(ahead, _NEAREST * path.pose.height), self.view.depth / 3)
        height, width, _ = self._pixels.shape
        cv2.rectangle(self._pixels, (0, 0), (width, height), land.colour, cv2.FILLED)
        right = 1.5 * self.view.half_width * np.linspace(-1, 1, _SKYLINE_POINTS)
        down = np.repeat([slope, -self.view.half_width], _SKYLINE_POINTS)
        self._fill([self._to_pixels(np.append(right, right[::-1]), down)], beyond)

    def band(
        self,
        path: Path,
        edges: Sequence[float | Array],
        surface: Surface,
        between: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """Paint the ground between two offsets to the left of the path, and two stations."""
        stations = np.clip(path.stations, *between).clip(0, path.length)
        left = np.empty((2, len(stations)))
        left[0], left[1] = edges
        first, second = self._project(path, path.points(stations, left))
        self._fill([np.concatenate([first, second[::-1]])], surface)

    def patches(
        self,
        path: Path,
        starts: Array,
        length: float | Array,
        left: float | Array,
        width: float | Array,
        surface: Surface,
    ) -> None:
        """Paint short rectangles on the ground, such as a line's dashes."""
        stations = starts + np.array([[0], [0], [1], [1]]) * length
        sides = left + np.array([[-0.5], [0.5], [0.5], [-0.5]]) * width
        corners = self._project(path, path.points(stations.clip(0, path.length), sides))
        self._fill(list(corners.swapaxes(0, 1)[starts < path.length]), surface)

    def wall(
        self,
        path: Path,
        left: float,
        heights: tuple[float, float | Array],
        surface: Surface,
        between: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """Paint a vertical wall between two heights. In a bend it hides what lies behind it."""
        stations = np.clip(path.stations, *between).clip(0, path.length)
        up = np.empty((2, len(stations)))
        up[0], up[1] = heights
        foot, top = self._project(path, path.points(np.stack([stations, stations]), left, up))
        # One outline cannot hold a wall that folds back in the picture.
        folds = np.flatnonzero(np.diff(np.diff(foot[:, 0]) > 0)) + 1
        for first, last in zip([0, *folds], [*folds, len(foot) - 1], strict=True):
            part = slice(first, last + 1)
            self._fill([np.concatenate([foot[part], top[part][::-1]])], surface)

    def boxes(self, path: Path, boxes: Sequence[Box], side_light: float) -> None:
        """Paint boxes from far to near, with sides ``side_light`` times as bright as the front."""
        boxes = sorted(
            (box for box in boxes if box.station < path.length), key=lambda box: -box.station
        )
        if not boxes:
            return
        measures = np.array([box[:6] for box in boxes]).T[..., None]
        stations, left, up = measures[:3] + measures[3:] * _CORNERS[:, None]
        shapes = self._project(path, path.points(stations.clip(0, path.length), left, up))
        for box, corners in zip(boxes, shapes, strict=True):
            outline, side = cv2.convexHull(corners), box.surface.times(side_light)
            cv2.fillConvexPoly(self._pixels, outline, side.colour, cv2.LINE_8, _FRACTION_BITS)
            front = box.surface.colour
            cv2.fillConvexPoly(self._pixels, corners[:4], front, cv2.LINE_8, _FRACTION_BITS)

    def layers(self) -> Array:
        """Return the four fields of Surface at each pixel, with shape (4, height, width)."""
        half = cv2.resize(self._pixels, (2 * WIDTH, 2 * HEIGHT), interpolation=cv2.INTER_AREA)
        small = cv2.resize(half, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
        layers = np.ascontiguousarray(small.transpose(2, 0, 1), np.float32)
        layers[1:] /= 255
        return layers

    def slopes(self) -> tuple[Array, Array]:
        """Return the slopes right / ahead and down / ahead of each pixel's ray."""
        columns = WIDTH * to_pinhole((np.arange(WIDTH) + 0.5) / WIDTH, self.view.foveation)
        (across, _, left), (_, along, top), _ = self.view.rays()
        right = (across * columns + left).astype(np.float32)
        down = (along * (np.arange(HEIGHT) + 0.5) + top - self._pitch).astype(np.float32)[:, None]
        return self._cos * right + self._sin * down, self._cos * down - self._sin * right

    def _project(self, path: Path, points: Array) -> Array:
        return self._to_pixels(*points[:2] / np.maximum(points[2], _NEAREST * path.pose.height))

    def _to_pixels(self, right: Array, down: Array) -> Array:
        """Convert ray slopes to OpenCV's fixed-point (column, row), along a new last axis."""
        right, down = self._cos * right - self._sin * down, self._cos * down + self._sin * right
        (across, _, middle), (_, along, top) = self._lens
        width = _OVERSAMPLING * WIDTH
        columns = width * from_pinhole((across * right + middle) / width, self.view.foveation)
        places = np.stack([columns, along * (down + self._pitch) + top], axis=-1) - 0.5
        return np.rint(places * 2**_FRACTION_BITS).astype(np.int32)

    def _fill(self, outlines: list[Array], surface: Surface) -> None:
        cv2.fillPoly(self._pixels, outlines, surface.colour, cv2.LINE_8, _FRACTION_BITS)
