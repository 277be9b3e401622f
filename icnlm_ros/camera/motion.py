"""Finding the focus of expansion: the point in the image that the car is heading for.

The focus stays put on any road, and moves when the camera's mount does. It never feeds the steering
angle, since motion tells what the car does, and not what it should do.
"""

import math

import cv2
import numpy as np
from scipy.interpolate import CubicSpline

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.image_statistics import THUMBNAIL_SIZE
from icnlm_ros.common.units import Array

# The size of the frames that are tracked. Lengths in this file are in their pixels.
WIDTH, HEIGHT = (2 * size for size in THUMBNAIL_SIZE)
SPAN, LONGEST_SPAN = 0.05, 0.12  # [s] between a pair's frames

ANYWHERE = (0.0, 1.0)
_MEMORY = 2.0  # [s] of straight driving
# The straight driving that a first result and a settled one need. Until it is settled, a column
# must fit much worse to be ruled out, and a focus at the edge of the search is ignored, since a
# bend, or traffic in a dark picture, can imitate one.
_FEWEST_SECONDS, _SETTLED_SECONDS = 0.5, 3.0
CORNERS, FEWEST_CORNERS = 100, 8
_WEAKEST_CORNER = 0.003  # in OpenCV's measure; a weaker one slides along its edge
_ROUND_TRIP = 0.3  # a corner that is tracked there and back must return so near
TRACKING_ERROR = 0.12
STILL = 0.5  # in one SPAN; such a corner is on the bonnet, the car ahead or a lane line's curve
# A curve moves the focus, so driving counts less from so much sideways turn on: in rad/s, or in
# one SPAN where the focal length is not known.
_STRAIGHT_RATE, STRAIGHT = 0.034, 1.2
# At a crawl, a small error in the flow moves the focus far, and a sharp bend turns the car slowly.
# So below this pace, roughly 7 m/s on a street, evidence and turns count by distance, not by time.
_FULL_PACE = 1.0  # the median flow in one SPAN, times the focal length
_CLEAR_EVIDENCE = 20.0  # a pair whose costs differ less, as at a standstill, makes us forget less
_PLAUSIBLE_COSTS = (20.0, 10.0)  # above the best column's, at first and once settled

_COLUMNS = np.linspace(0.25 * WIDTH, 0.75 * WIDTH, 17, dtype=np.float32)
_ROWS = np.linspace(-16, 16, 5, dtype=np.float32)  # around the horizon
_FINE_COLUMNS = np.linspace(_COLUMNS[0], _COLUMNS[-1], 129)
_REFINE = CubicSpline(_COLUMNS, np.eye(len(_COLUMNS)))(_FINE_COLUMNS)
_LOG_LEVELS = np.round(255 * np.log1p(np.arange(256) / 8) / math.log1p(255 / 8)).astype(np.uint8)


class FocusFinder:
    """Searches one sequence for the focus, around a place that is given as shares."""

    def __init__(self, period: float, column: float, row: float, focal_length: float = 0.0) -> None:
        """``period`` is the seconds from one pair of frames to the next."""
        self._period = period
        self._straight = _STRAIGHT_RATE * SPAN * WIDTH * focal_length or STRAIGHT
        self._focal_length = focal_length
        self._shift, self._rows = (column - 0.5) * WIDTH, row * HEIGHT + _ROWS
        self._costs = np.zeros((len(_COLUMNS), len(_ROWS)))
        self._straight_seconds = 0.0
        # The leftmost and rightmost that the focus may lie in, as shares of the width.
        self.columns = ANYWHERE

    def add(self, first: Array, second: Array, span: float) -> None:
        """Add two images from ``detail`` that are ``span`` seconds apart.

        Corners that stand still are left out. They would hide a bend's rotation, which would then
        look like a shifted focus.
        """
        places, flow = track(first, second)
        moving = np.hypot(*flow.T) > STILL * span / SPAN
        if np.count_nonzero(moving) < FEWEST_CORNERS:
            return
        costs, turn = focus_costs(places[moving], flow[moving], _COLUMNS + self._shift, self._rows)
        pace = self._pace(flow[moving] - (turn, 0), span)
        weight = pace * math.exp(-((turn * SPAN / span / (pace * self._straight)) ** 2))
        seconds = self._period * weight * min(costs.max() / _CLEAR_EVIDENCE, 1.0)
        self._straight_seconds += seconds
        self._costs = math.exp(-seconds / _MEMORY) * self._costs + weight * costs
        by_column = _REFINE @ self._costs.min(axis=1)
        slack = np.interp(self._straight_seconds, (0, _SETTLED_SECONDS), _PLAUSIBLE_COSTS)
        plausible = by_column <= by_column.min() + slack
        needed = _SETTLED_SECONDS if plausible[[0, -1]].any() else _FEWEST_SECONDS
        left, right = ((_FINE_COLUMNS[plausible][[0, -1]] + self._shift) / WIDTH).tolist()
        self.columns = (left, right) if self._straight_seconds >= needed else ANYWHERE

    def _pace(self, flow: Array, span: float) -> float:
        """Return the speed that this flow shows, as a share of _FULL_PACE and at most 1.

        The flow must be free of the car's turn. A longer lens sees things that are further away,
        and that stream more slowly, so the speed cannot be told without the focal length.
        """
        if not self._focal_length:
            return 1.0
        speed = float(np.median(np.hypot(*flow.T))) * SPAN / span * self._focal_length
        return min(max(speed, TRACKING_ERROR) / _FULL_PACE, 1.0)


def detail(frame: Frame) -> Array:
    """Return the log brightness minus its local mean, which does not depend on the exposure."""
    grey = cv2.cvtColor(frame.rgb(), cv2.COLOR_RGB2GRAY)
    level = cv2.LUT(cv2.GaussianBlur(grey, (3, 3), 0), _LOG_LEVELS)
    return cv2.addWeighted(level, 2, cv2.blur(level, (15, 15)), -2, 128)


def track(first: Array, second: Array) -> tuple[Array, Array]:
    """Track corners. Return their places halfway between the images and their flow, each (n, 2)."""
    half = cv2.resize(
        first, (first.shape[1] // 2, first.shape[0] // 2), interpolation=cv2.INTER_AREA
    )
    corners = cv2.goodFeaturesToTrack(half, CORNERS, 0.005, 6)
    if corners is None:
        return np.empty((0, 2)), np.empty((0, 2))

    def follow(source: Array, target: Array, points: Array) -> tuple[Array, Array]:
        until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            source,
            target,
            points,
            points.copy(),
            winSize=(11, 11),
            maxLevel=3,
            criteria=until,
            minEigThreshold=_WEAKEST_CORNER,
        )
        return moved, found.ravel() == 1

    start = 2 * corners.reshape(-1, 2) + np.float32(0.5)
    end, found = follow(first, second, start)
    good = found & (np.abs(follow(second, first, end)[0] - start).max(axis=1) < _ROUND_TRIP)
    return (start + end + 1)[good] / 2, (end - start)[good]


def focus_costs(places: Array, flow: Array, columns: Array, rows: Array) -> tuple[Array, float]:
    """Return each candidate focus's cost, and the sideways rotation that fits the best one.

    The camera's rotation shifts every corner alike. Without it, the flow runs along the line from
    the focus. The rotation is fitted by reweighted least squares with a Cauchy loss.
    """
    right, down = np.broadcast_arrays(
        places[:, 0] - columns[:, None, None], places[:, 1] - rows[:, None]
    )
    length = np.sqrt(right * right + down * down + 64)  # a corner near the focus tells little
    x, y = -down / length, right / length
    across = x * flow[:, 0] + y * flow[:, 1]
    products = np.stack([x * x, x * y, y * y, x * across, y * across], axis=-2)
    weights = np.ones_like(across)
    for tolerance in (6 * TRACKING_ERROR, 2 * TRACKING_ERROR, TRACKING_ERROR):
        xx, xy, yy, xa, ya = np.moveaxis(products @ weights[..., None], -2, 0)
        determinant = xx * yy - xy * xy + 1e-6
        turn, nod = (xa * yy - ya * xy) / determinant, (ya * xx - xa * xy) / determinant
        weights = 1 / (1 + np.square((across - x * turn - y * nod) / tolerance))
    costs = -np.log(weights).sum(axis=-1)
    return costs - costs.min(), float(turn.ravel()[costs.argmin()])
