"""Statistics of the whole frame, also beyond the network's crop, for the checks."""

import math

import cv2
import numpy as np

from icnlm_ros.common.units import Array

THUMBNAIL_SIZE = (128, 96)
_CELLS = 4  # a side
_SHAPE_GRID = (6, _CELLS)  # rows and columns
_PATCH = 4  # [px] a side

# The parts of the vector. SCENE is the sharpness and the layout, each with a distance of its own.
IMAGE_GROUPS = (1, 3 * _CELLS**2)
SHARPNESS = 0
EDGE_DIRECTIONS = slice(1 + _CELLS**2, 1 + 2 * _CELLS**2)
GROUND_DIRECTIONS = slice(EDGE_DIRECTIONS.stop - _CELLS**2 // 2, EDGE_DIRECTIONS.stop)
SCENE = slice(0, sum(IMAGE_GROUPS))
HALVES = slice(SCENE.stop, SCENE.stop + 4)
READ = slice(0, HALVES.stop)  # the part that the head reads; the rest is for the checks
SHAPES = slice(HALVES.stop, HALVES.stop + 4 * _SHAPE_GRID[0] * _SHAPE_GRID[1])
FOCUS = slice(SHAPES.stop, SHAPES.stop + 2)
LENGTH = FOCUS.stop

LOG_LEVELS = np.log(np.arange(256, dtype=np.float32) + 8)  # so that exposure is only an offset
_PATCHES = (THUMBNAIL_SIZE[0] // _PATCH, THUMBNAIL_SIZE[1] // _PATCH)
_FLOORS = np.array([[5e-4], [1e-3], [1e-3]], np.float32)  # of texture, and of either edges


def _averaging(cells: int, size: int) -> Array:
    """Return the matrix that averages a line of pixels into cells."""
    return np.repeat(np.eye(cells, dtype=np.float32) * cells / size, size // cells, axis=1)


_ACROSS_A_CELL = _averaging(1, THUMBNAIL_SIZE[0] // _CELLS)[0]
_SCENE_ROWS, _SHAPE_ROWS = (
    _averaging(rows, THUMBNAIL_SIZE[1]) for rows in (_CELLS, _SHAPE_GRID[0])
)


def describe_image(grey: Array, mount: tuple[float, float]) -> Array:
    """Return the statistics of a grey thumbnail. ``mount`` is from mount.py, and becomes FOCUS.

    SCENE is the sharpness, then each cell's texture, edge direction and brightness, all as logs.
    SHAPES is each cell's edges (log strength, how upright, how slanted), and its brightness.
    """
    planes = np.empty((7, *grey.shape), np.float32)
    fine, across, down, level, slanted, upright, edges = planes
    cv2.LUT(grey, LOG_LEVELS, level)
    smooth = cv2.GaussianBlur(level, (3, 3), 0)
    cv2.absdiff(level, smooth, fine)
    cv2.Sobel(smooth, -1, 1, 0, across, scale=1 / 8)
    cv2.Sobel(smooth, -1, 0, 1, down, scale=1 / 8)
    # The last bit of cv2.magnitude depends on the arrays' addresses, and so differs between runs.
    across2, down2 = np.square(planes[1:3], out=planes[4:6])  # both are overwritten below
    strength = np.sqrt(np.add(across2, down2, out=edges), out=edges) + np.float32(1e-3)
    np.divide(np.subtract(across2, down2, out=upright), strength, out=upright)
    np.divide(np.multiply(across, down, out=slanted), strength, out=slanted)
    np.abs(planes[1:3], out=planes[1:3])

    image_stats = np.empty(LENGTH, np.float32)
    strips = (planes.reshape(-1, len(_ACROSS_A_CELL)) @ _ACROSS_A_CELL).reshape(7, -1, _CELLS)
    cells = (_SCENE_ROWS @ strips[:4]).reshape(4, -1)
    fine, across, down = cells[:3] + _FLOORS
    sums = cells.sum(axis=1).tolist()
    image_stats[SHARPNESS] = math.log(
        (sums[0] + 1e-4 * _CELLS**2) / (sum(sums[1:3]) + 1e-3 * _CELLS**2)
    )
    brightness = sums[3] / _CELLS**2
    image_stats[SHARPNESS + 1 : SCENE.stop] = np.concatenate(
        [np.log(fine), np.log(across / down), cells[3] - brightness]
    )
    image_stats[HALVES] = _halves(smooth)
    level, slanted, upright, edges = (_SHAPE_ROWS @ strips[3:]).reshape(4, -1)
    edges += 2e-3
    image_stats[SHAPES] = np.concatenate(
        [np.log(edges), 2 * upright / edges, 4 * slanted / edges, level - brightness]
    )
    image_stats[FOCUS] = mount
    return image_stats


def _halves(smooth: Array) -> list[float]:
    """Return the log of the strongest detail in each half: top, bottom, left and right.

    A strip along the middle is left out, since a cover's own edge would show there.
    """
    detail = cv2.absdiff(smooth, cv2.blur(smooth, (7, 7)))
    patches = cv2.resize(detail, _PATCHES, interpolation=cv2.INTER_AREA)
    strongest = []
    for line in (patches.max(axis=1).tolist(), patches.max(axis=0).tolist()):
        half = len(line) // 2 - 2
        strongest += [max(line[:half]), max(line[-half:])]
    return [math.log(each + 1e-3) for each in strongest]


def flipped_shapes(shapes: Array, vertically: bool) -> Array:
    """Return the SHAPES (n, length) that these frames would have when mirrored."""
    cells = np.flip(shapes.reshape(len(shapes), 4, *_SHAPE_GRID), axis=2 if vertically else 3)
    return (cells * np.array([1, 1, -1, 1])[:, None, None]).reshape(shapes.shape)


def road_shapes(column: float, row: float) -> Array:
    """Return the pattern of SHAPES for any road that vanishes at this place, given as shares.

    Edges on the ground run towards that place, and so are level far to its sides. Detail is
    densest at the horizon, where things are far away. The pattern leaves out brightness, since the
    sky is the darker half at night.
    """
    width, height = THUMBNAIL_SIZE
    down, right = np.mgrid[:height, :width] + 0.5
    down, right = down - row * height, right - column * width
    direction, on_ground = np.arctan2(down, right), down > 0
    edges = -np.abs(down) / height / 2
    upright = -np.square(np.cos(direction)) * on_ground
    slanted = -np.sin(2 * direction) * on_ground
    planes = np.array([edges, upright, slanted, np.zeros_like(edges)])
    return (_SHAPE_ROWS @ planes @ _averaging(_CELLS, width).T).ravel()
