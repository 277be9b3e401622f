"""The distribution of the angle y when z(y) ~ N(m, s^2)."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.prediction import Mode

_STANDARD_GRID = np.linspace(-6.0, 6.0, 129)  # leaves out a probability of 2e-9
_MIN_MODE_MASS = 0.05
_MAX_VALLEY = 0.75  # of the lower peak; a shallower dip does not part two modes


class Grid(NamedTuple):
    """A distribution, tabulated at strictly increasing angles."""

    angles: Array
    density: Array
    cdf: Array


def tabulate(margin: Margin, location: float, scale: float) -> Grid:
    """Tabulate density(y) = z'(y) phi((z(y) - m) / s) / s and cdf(y) = Phi((z(y) - m) / s).

    The grid joins even steps in (z - m) / s, which resolve a sharp prediction, and the margin's
    knots, which resolve the margin's own peaks under a wide prediction.
    """
    steps = location + scale * _STANDARD_GRID
    first, last = margin.z.searchsorted(steps[:: len(steps) - 1]).tolist()
    z = np.concatenate([steps, margin.z[first:last]])
    z.sort()
    angles, slope = margin.from_z(z)
    distinct = angles[1:] - angles[:-1] > 1e-9 * (angles[-1] - angles[0])
    if not distinct.all():
        z, angles, slope = (each[np.append(True, distinct)] for each in (z, angles, slope))
    standard = (z - location) / scale
    density = slope * np.exp(-0.5 * standard * standard)
    return Grid(angles, density / (scale * math.sqrt(2 * math.pi)), ndtr(standard))


def quantiles(margin: Margin, location: float, scale: float, probabilities: Array) -> Array:
    """Return F^-1(Phi(m + s Phi^-1(a))) for each probability a."""
    return margin.from_z(location + scale * ndtri(probabilities))[0]


def moments(grid: Grid) -> tuple[float, float]:
    """Return the mean and the variance, as integrals of the CDF by the cubic Hermite rule.

    The rule has the exact value and derivative at both ends of every cell, and the CDF is smooth
    inside it, so the result does not depend on the grid.
    """
    centre = grid.angles[min(int(grid.cdf.searchsorted(0.5)), len(grid.cdf) - 1)]
    y, widths = grid.angles - centre, grid.angles[1:] - grid.angles[:-1]
    squares = widths * widths / 12

    def integral(value: Array, derivative: Array) -> float:
        trapezoid = widths @ (value[:-1] + value[1:]) / 2
        return float(trapezoid + squares @ (derivative[:-1] - derivative[1:]))

    first = y[-1] - integral(grid.cdf, grid.density)
    second = y[-1] ** 2 - 2 * integral(y * grid.cdf, grid.cdf + y * grid.density)
    return float(centre + first), float(second - first * first)


def modes(grid: Grid) -> list[Mode]:
    """Return the peaks that a clear valley separates and that hold enough mass, heaviest first."""
    rising = np.concatenate([[True], grid.density[1:] > grid.density[:-1], [False]])
    turns = (rising[:-1] != rising[1:]).nonzero()[0]  # peak, valley, peak, ..., peak
    heights, cdf = grid.density[turns].tolist(), grid.cdf[turns].tolist()
    peaks, borders, valley = [0], [0.0], None
    for peak in range(2, len(turns), 2):
        if valley is None or heights[peak - 1] < heights[valley]:
            valley = peak - 1
        deep = heights[valley] < _MAX_VALLEY * min(heights[peaks[-1]], heights[peak])
        if deep and min(cdf[valley] - borders[-1], 1 - cdf[valley]) >= _MIN_MODE_MASS:
            peaks.append(peak)
            borders.append(cdf[valley])
            valley = None
        elif heights[peak] > heights[peaks[-1]]:
            peaks[-1], valley = peak, None
    masses = [end - start for start, end in itertools.pairwise([*borders, 1.0])]
    found = map(Mode, grid.angles[turns[peaks]].tolist(), masses)
    return sorted(found, key=lambda mode: -mode.mass)


def blind_variance(margin: Margin) -> float:
    """Return the margin's own variance, which is what a network that sees nothing publishes."""
    return moments(tabulate(margin, 0.0, 1.0))[1]
