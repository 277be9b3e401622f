"""Estimating the focus of expansion, the image point that the car heads for when going straight.

Once the camera's rotation is removed, every tracked corner moves along its line from the focus.
Each pair of frames has its own rotation about all three axes, and all pairs share the focus.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from icnlm_ros.camera import motion
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.survey.pairs import Pairs

SPAN = 0.13  # [s] with shorter pairs, tracking errors bias the focus by 0.3 degrees
_STRAIGHT = 0.04  # [rad/s] faster turns count less, since the camera then moves sideways too
_BLOCK = 2.0  # [s] of driving that count as one observation
_FEWEST_SECONDS, _FEWEST_STRAIGHT = 9.0, 2.0  # of driving, and of straight driving
_MOST_PAIRS, _ROUGH_PAIRS = 800, 40
_ROUGH_COLUMNS, _ROUGH_ROWS = np.linspace(0.15, 0.85, 11), np.linspace(0.05, 0.85, 11)
_STEPS = (12, 8, 8, 8, 4, 4, 4, 3, 3)  # [px] the stencil's spacing in each Newton step
_STENCIL = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
_NEAR = 8.0  # [px] corners this near the focus count less
_PARTS = 4  # of the driving, for the jackknife
_LEAST_ERROR = math.radians(0.2)  # the tracker's bias, which a longer drive does not reduce


class Aim(NamedTuple):
    """The focus of expansion as (column, row), in shares of the frame."""

    place: Array
    error: Array  # the half-width of a 95% confidence interval
    seconds: float  # of straight driving


class _Fit(NamedTuple):
    slopes: Array  # the focus in normalized coordinates
    error: Array | None  # None if the driving does not determine the focus
    seconds: float


def estimate_aim(drives: Sequence[Pairs], lens: Lens) -> Aim | None:
    """Estimate the focus, or return None if straight driving is too short or shows no single one.

    A fit's own error reflects only the curvature of its minimum. A winding track has several
    minima, and which pairs count as straight depends on the focus. So the whole search is repeated
    without each part of the driving, and that jackknife error is used where it is larger.
    """
    if sum(each.spans.sum() for each in drives) < _FEWEST_SECONDS:
        return None
    numbers = np.concatenate([np.full(len(each.stamps), n) for n, each in enumerate(drives)])
    pairs = Pairs(*map(np.concatenate, zip(*drives, strict=True)))
    every = -(-len(numbers) // _MOST_PAIRS)
    pairs, numbers = pairs.take(np.s_[::every]), numbers[::every]
    fit = _fit(pairs, numbers, lens)
    if fit.error is None or every * fit.seconds < _FEWEST_STRAIGHT:
        return None
    parts = np.arange(len(numbers)) * _PARTS // len(numbers)
    others = [_fit(pairs.take(parts != k), numbers[parts != k], lens).slopes for k in range(_PARTS)]
    jackknife = np.sqrt((_PARTS - 1) * np.square(np.subtract(others, fit.slopes)).mean(axis=0))
    error = np.hypot(np.maximum(fit.error, ndtri(0.975) * jackknife), _LEAST_ERROR)
    place = lens.distort(fit.slopes * lens.focal_lengths + lens.centre)
    return Aim(place, error * lens.focal_lengths, every * fit.seconds)


def _fit(pairs: Pairs, numbers: Array, lens: Lens) -> _Fit:
    """Find the focus with the least loss. ``numbers`` holds each pair's drive number."""
    pixel = 1 / (motion.WIDTH * lens.focal_lengths[0])  # in normalized coordinates

    rough = _Flow(pairs.take(np.s_[:: -(-len(numbers) // _ROUGH_PAIRS)]), lens, pixel)
    starts = lens.slopes(list(itertools.product(_ROUGH_COLUMNS, _ROUGH_ROWS)))
    costs, rates = np.transpose([rough.fit(start) for start in starts], (1, 0, 2))
    weights = _straightness(rates[costs.argmin(axis=0), np.arange(costs.shape[1])])
    best, flow = starts[(costs @ weights).argmin()], _Flow(pairs, lens, pixel)

    times = np.column_stack([numbers, pairs.stamps // round(_BLOCK * NANOSECONDS)])
    blocks = np.unique(times, axis=0, return_inverse=True)[1].ravel()
    for step in pixel * np.array(_STEPS):
        costs, rates = np.transpose([flow.fit(best + step * each) for each in _STENCIL], (1, 0, 2))
        weights = _straightness(rates[len(_STENCIL) // 2]) * flow.informative
        slopes, curvature = _parabola(np.array([np.bincount(blocks, weights * c) for c in costs]))
        is_convex = np.linalg.eigvalsh(curvature)[0] > 0
        move = _STENCIL[(costs @ weights).argmin()]
        if is_convex:
            move = -np.linalg.solve(curvature, slopes.sum(axis=1))
        best = best + step * np.clip(move, -2, 2)
    seconds = float(weights @ pairs.spans)
    shares = np.bincount(blocks, weights + 1e-9) / (weights + 1e-9).sum()
    count = 1 / (shares @ shares)  # the effective number of blocks
    if not is_convex or np.abs(move).max() > 1 or count < 2:
        return _Fit(best, None, seconds)
    # The sandwich estimator: the standard error follows from each block's influence on the focus.
    shifts = step * np.linalg.solve(curvature, slopes - np.outer(slopes.sum(axis=1), shares))
    spread = np.sqrt(np.square(shifts).sum(axis=1) * count / (count - 1))
    return _Fit(best, stdtrit(count - 1, 0.975) * spread, seconds)


def _straightness(rates: Array) -> Array:
    return 1 / (1 + (rates / _STRAIGHT) ** 4)


def _parabola(costs: Array) -> tuple[Array, Array]:
    """Fit a quadratic to costs (9, blocks), and return each block's gradient and the Hessian."""
    x, y = _STENCIL.T
    terms = np.linalg.pinv(np.column_stack([x, y, x * x / 2, x * y, y * y / 2, x * 0 + 1])) @ costs
    xx, xy, yy = terms[2:5].sum(axis=1)
    return terms[:2], np.array([[xx, xy], [xy, yy]])


class _Flow:
    """The moving corners in normalized coordinates, with the flow of a rotation about each axis."""

    def __init__(self, pairs: Pairs, lens: Lens, pixel: float) -> None:
        sizes = np.column_stack([np.full_like(pairs.heights, motion.WIDTH), pairs.heights])[:, None]
        still = motion.STILL * pairs.spans[:, None] / motion.SPAN
        self._used = np.hypot(*np.moveaxis(pairs.flow, -1, 0)) > still
        self.informative = self._used.sum(axis=1) >= motion.FEWEST_CORNERS
        start, end = (
            lens.slopes(np.nan_to_num(pairs.places + side * pairs.flow) / sizes).astype(np.float32)
            for side in (-0.5, 0.5)
        )
        self._x, self._y = x, y = np.moveaxis(start + end, -1, 0) / 2
        self._right = np.stack([1 + x * x, x * y, -y, (end - start)[..., 0]], axis=1)
        self._down = np.stack([x * y, 1 + y * y, x, (end - start)[..., 1]], axis=1)
        self._pixel, self._spans = pixel, pairs.spans

    def fit(self, focus: Array) -> tuple[Array, Array]:
        """Fit each pair's rotation by IRLS, and return its Cauchy loss and yaw rate in rad/s."""
        right, down = self._x - float(focus[0]), self._y - float(focus[1])
        share = self._used / np.sqrt(right * right + down * down + (_NEAR * self._pixel) ** 2)
        across = (share * right)[:, None] * self._down - (share * down)[:, None] * self._right
        design, weights = across[:, :3], np.ones_like(share)
        for tolerance in (6, 3, 1.5, 1):
            sums = (design * weights[:, None]) @ across.transpose(0, 2, 1)
            turn = np.linalg.solve(sums[..., :3] + 1e-6 * np.eye(3), sums[..., 3:])
            residuals = across[:, 3] - (turn.astype(np.float32).transpose(0, 2, 1) @ design)[:, 0]
            weights = 1 / (
                1 + np.square(residuals / (tolerance * motion.TRACKING_ERROR * self._pixel))
            )
        return -np.log(weights).sum(axis=1), turn[:, 0, 0] / self._spans
