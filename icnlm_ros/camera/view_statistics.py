"""Statistics of the whole frame, also beyond the network's crop, for the checks."""

import cv2
import numpy as np

from icnlm_ros.common.units import Array

VIEW_SIZE = (128, 96)
_CELLS = 4  # a side
_SHAPE_GRID = (6, 4)  # rows and columns
_PATCH = 4  # [px] a side

# The parts of a view. Sharpness and layout make up SCENE, whose distance has these two groups.
VIEW_GROUPS = (1, 3 * _CELLS**2)
SHARPNESS = 0
EDGE_DIRECTIONS = slice(1 + _CELLS**2, 1 + 2 * _CELLS**2)
GROUND_DIRECTIONS = slice(EDGE_DIRECTIONS.stop - _CELLS**2 // 2, EDGE_DIRECTIONS.stop)
SCENE = slice(0, sum(VIEW_GROUPS))
HALVES = slice(SCENE.stop, SCENE.stop + 4)
READ = slice(0, HALVES.stop)  # what tells how far a frame can be trusted; the rest is for checks
SHAPES = slice(HALVES.stop, HALVES.stop + 4 * _SHAPE_GRID[0] * _SHAPE_GRID[1])
FOCUS = slice(SHAPES.stop, SHAPES.stop + 2)
ROLL = FOCUS.stop
LENGTH = ROLL + 1

_LOG_LEVELS = np.log(np.arange(256, dtype=np.float32) + 8)  # so that exposure is only an offset


def _averaging(cells: int, size: int) -> Array:
    """The matrix that averages a line of pixels into cells."""
    return np.repeat(np.eye(cells, dtype=np.float32) * cells / size, size // cells, axis=1)


_CELL_COLUMNS, _CELL_ROWS = (_averaging(_CELLS, size) for size in VIEW_SIZE)
_SHAPE_COLUMNS, _SHAPE_ROWS = (
    _averaging(cells, size) for cells, size in zip(_SHAPE_GRID[::-1], VIEW_SIZE, strict=True)
)


def describe_view(thumbnail: Array, mount: tuple[float, float, float]) -> Array:
    """The view of an RGB thumbnail. ``mount`` is from mount.py, and gives FOCUS and ROLL.

    SCENE is the sharpness, then each cell's texture, edge direction and brightness, all as logs.
    """
    level = cv2.LUT(cv2.cvtColor(thumbnail, cv2.COLOR_RGB2GRAY), _LOG_LEVELS)
    smooth = cv2.GaussianBlur(level, (3, 3), 0)
    planes = np.empty((4, *level.shape), np.float32)
    np.subtract(level, smooth, out=planes[0])
    cv2.Sobel(smooth, -1, 1, 0, planes[1], scale=1 / 8)
    cv2.Sobel(smooth, -1, 0, 1, planes[2], scale=1 / 8)
    planes[3] = level
    shapes = _shapes(planes[1], planes[2], level)
    cells = _CELL_ROWS @ np.abs(planes, out=planes) @ _CELL_COLUMNS.T
    fine, across, down, brightness = cells.reshape(4, -1)
    sharpness = (fine + 1e-4).sum() / (across + down + 1e-3).sum()
    ratios = np.concatenate([[sharpness], fine + 5e-4, (across + 1e-3) / (down + 1e-3)])
    parts = [
        np.log(ratios),
        brightness - brightness.sum() / brightness.size,
        _halves(smooth),
        shapes,
        mount,
    ]
    return np.concatenate(parts).astype(np.float32)


def _halves(smooth: Array) -> Array:
    """The log of the strongest detail in each half: top, bottom, left and right.

    A strip along the middle is left out, since a cover's own edge would show there.
    """
    detail = cv2.absdiff(smooth, cv2.blur(smooth, (7, 7)))
    patches = cv2.resize(detail, None, None, 1 / _PATCH, 1 / _PATCH, cv2.INTER_AREA)
    strongest = []
    for line in (patches.max(axis=1).tolist(), patches.max(axis=0).tolist()):
        half = len(line) // 2 - 2
        strongest += [max(line[:half]), max(line[-half:])]
    return np.log(np.add(strongest, 1e-3))


def _shapes(across: Array, down: Array, level: Array) -> Array:
    """Each cell's edges (log strength, how upright, how slanted), and its brightness."""
    planes = np.empty((4, *level.shape), np.float32)
    strength = cv2.magnitude(across, down, planes[0]) + np.float32(1e-3)
    np.divide((across + down) * (across - down), strength, out=planes[1])
    np.divide(across * down, strength, out=planes[2])
    planes[3] = level
    edges, upright, slanted, brightness = _SHAPE_ROWS @ planes @ _SHAPE_COLUMNS.T
    edges += 2e-3
    cells = [
        np.log(edges),
        2 * upright / edges,
        4 * slanted / edges,
        brightness - brightness.sum() / brightness.size,
    ]
    return np.ravel(cells)


def flipped_shapes(shapes: Array, vertically: bool) -> Array:
    """The SHAPES (n, length) that these frames would have when mirrored."""
    cells = np.flip(shapes.reshape(len(shapes), 4, *_SHAPE_GRID), axis=2 if vertically else 3)
    return (cells * np.array([1, 1, -1, 1])[:, None, None]).reshape(shapes.shape)
