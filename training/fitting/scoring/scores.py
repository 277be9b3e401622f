"""Score any kind of predictive distribution, frame by frame."""

import math
from array import array
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from icnlm_ros.common.units import Array, tire_radians_per_wheel_degree
from icnlm_ros.model import distribution
from icnlm_ros.model.distribution import Grid
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.data.frames.timeline import Timeline

_DENSITY_FLOOR = 1e-9  # [1/deg] so that one angle beyond the grid leaves the log score finite
_NODES = np.linspace(-6.0, 6.0, 161)  # quadrature nodes in (z - m) / s
_WEIGHTS = softmax(-0.5 * np.square(_NODES))
_BATCH = 2048
_FRAMES_FOR_THE_MEAN = 128  # this many frames of a batch estimate its mean density and CDF
_COLUMNS = (
    "angle",
    "mean",
    "std",
    "lower_90",
    "upper_90",
    "pit",
    "crps",
    "log_score",
    "second_mode",
)


class Predictive(NamedTuple):
    mean: float
    std: float = math.nan
    grid: Grid | None = None  # None for a point prediction
    interval_90: tuple[float, float] | None = None  # read off the grid if not given
    second_mode: float = 0.0  # the probability mass of the second mode

    @classmethod
    def from_copula(cls, margin: Margin, location: float, scale: float) -> "Predictive":
        """Tabulate the distribution of the angle y when z(y) ~ N(location, scale^2)."""
        grid = distribution.tabulate(margin, location, scale)
        mean, variance = distribution.moments(grid)
        return cls(mean, math.sqrt(variance), grid)

    @classmethod
    def from_mixture(cls, weights: Array, means: Array, scales: Array) -> "Predictive":
        """Tabulate a Gaussian mixture, on a grid that is finer at its heaviest components."""
        mean = float(weights @ means)
        std = math.sqrt(weights @ (np.square(means - mean) + np.square(scales)))
        even = np.linspace((means - 6 * scales).min(), (means + 6 * scales).max(), 200)
        heaviest = np.argsort(weights)[-4:].tolist() if np.ptp(scales) else []
        near = [means[each] + scales[each] * np.linspace(-4, 4, 41) for each in heaviest]
        angles = np.unique(np.concatenate([even, *near, mean + std * np.linspace(-3, 3, 61)]))
        standard = (angles[:, None] - means) / scales
        density = np.exp(-0.5 * np.square(standard)) @ (weights / scales) / math.sqrt(2 * math.pi)
        return cls(mean, std, Grid(angles, density, ndtr(standard) @ weights))

    @classmethod
    def from_message(cls, message: Any, steering_ratio: float) -> "Predictive":
        """Convert a SteeringDistribution or a Prediction to steering-wheel degrees."""
        grid = Grid(message.angles, message.density, message.cdf)
        intervals = {each.level: (each.lower, each.upper) for each in message.intervals}
        second = message.modes[1].mass if len(message.modes) > 1 else 0.0
        predictive = cls(
            message.mean, math.sqrt(message.variance), grid, intervals.get(0.9), second
        )
        return predictive.scaled(1 / tire_radians_per_wheel_degree(steering_ratio))

    def scaled(self, factor: float) -> "Predictive":
        mean, std, grid, interval, second_mode = self
        if grid is not None:
            grid = Grid(grid.angles * factor, grid.density / factor, grid.cdf)
        if interval is not None:
            interval = (interval[0] * factor, interval[1] * factor)
        return Predictive(mean * factor, std * factor, grid, interval, second_mode)


def crps(grid: Grid, angle: float) -> float:
    """Return CRPS = integral of (F(y) - [y >= angle])^2 dy, with F linear between grid points."""
    angles, _, cdf = grid
    split = np.searchsorted(angles, angle)
    at = np.interp(angle, angles, cdf, left=0.0, right=1.0)

    def integral(x: Array, f: Array) -> float:
        return float(np.diff(x) @ (f[:-1] ** 2 + f[:-1] * f[1:] + f[1:] ** 2) / 3)

    below = integral(np.append(angles[:split], angle), np.append(cdf[:split], at))
    return below + integral(np.append(angle, angles[split:]), 1 - np.append(at, cdf[split:]))


@dataclass(frozen=True, eq=False)
class Scores:
    columns: dict[str, Array]  # each has one value for each frame
    timeline: Timeline
    margin: Margin
    mean_density: Array  # at the margin's knots, averaged over the frames
    mean_cdf: Array  # marginal calibration means that this equals the margin's CDF

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @property
    def errors(self) -> Array:
        return np.abs(self["angle"] - self["mean"])

    @property
    def is_probabilistic(self) -> bool:
        return bool(np.isfinite(self["std"]).all())

    def always_straight(self) -> "Scores":
        """Score the point prediction 0 on the same frames. Its CRPS is its absolute error."""
        angles = self["angle"]
        columns = {"angle": angles, "mean": 0 * angles, "std": np.nan * angles, "crps": abs(angles)}
        return replace(self, columns=columns)


class ScoreSheet:
    """Collect scores frame by frame, without keeping the distributions."""

    def __init__(self, margin: Margin) -> None:
        self._margin = margin
        self._rows = array("d")
        self._density, self._cdf = np.zeros((2, len(margin.angles)))

    def add(self, predictive: Predictive, angle: float) -> None:
        mean, std, grid, interval, second_mode = predictive
        if grid is None:  # the CRPS of a point is its absolute error
            rest = [math.nan] * 3 + [abs(angle - mean), math.nan]
        else:
            lower, upper = interval or np.interp([0.05, 0.95], grid.cdf, grid.angles)
            pit = float(np.interp(angle, grid.angles, grid.cdf, left=0.0, right=1.0))
            density = float(np.interp(angle, grid.angles, grid.density, left=0.0, right=0.0))
            rest = [lower, upper, pit, crps(grid, angle), math.log(max(density, _DENSITY_FLOOR))]
            knots = self._margin.angles
            self._density += np.interp(knots, grid.angles, grid.density, left=0.0, right=0.0)
            self._cdf += np.interp(knots, grid.angles, grid.cdf, left=0.0, right=1.0)
        self._rows.extend([angle, mean, std, *rest, second_mode])

    def add_copulas(self, margin: Margin, location: Array, scale: Array, angles: Array) -> None:
        """Add many frames with z(y) ~ N(m, s^2). This matches ``add`` to 1% and is far faster."""
        for start in range(0, len(angles), _BATCH):
            m, s, y = (each[start : start + _BATCH, None] for each in (location, scale, angles))
            quantiles = margin.from_z(m + s * _NODES)[0]
            mean = quantiles @ _WEIGHTS
            std = np.sqrt(np.square(quantiles - mean[:, None]) @ _WEIGHTS)
            interval = margin.from_z(m + s * ndtri([0.05, 0.95]))[0]
            pit, density = _cdf_and_density(margin, m, s, y)
            log_score = np.log(np.maximum(density, _DENSITY_FLOOR))
            # The CRPS is twice the mean pinball loss of the quantiles.
            frame_crps = 2 * ((y - quantiles) * (ndtr(_NODES) - (y < quantiles))) @ _WEIGHTS
            columns = [y, mean, std, interval, pit, frame_crps, log_score, 0 * y]
            self._rows.frombytes(np.column_stack(columns).tobytes())
            some = slice(None, None, -(-len(y) // _FRAMES_FOR_THE_MEAN))
            cdfs, densities = _cdf_and_density(margin, m[some], s[some], self._margin.angles)
            self._cdf += len(y) * cdfs.mean(axis=0)
            self._density += len(y) * densities.mean(axis=0)

    def extend(self, other: "ScoreSheet") -> None:
        """Append the frames of another sheet, which must have the same margin."""
        self._rows += other._rows
        self._density += other._density
        self._cdf += other._cdf

    def finish(self, timeline: Timeline) -> Scores:
        """Return the scores of the added frames. No frame can be added afterwards."""
        rows = np.frombuffer(self._rows).reshape(-1, len(_COLUMNS))
        columns = dict(zip(_COLUMNS, rows.T, strict=True))
        count = len(rows)
        return Scores(columns, timeline, self._margin, self._density / count, self._cdf / count)


def margin_crps(margin: Margin, angles: Array) -> Array:
    """Return the margin's own CRPS at each angle y, E|X - y| - E|X - X'| / 2 with X, X' ~ F."""
    quantiles = margin.from_z(_NODES)[0]
    distances = np.abs(quantiles[:, None] - quantiles) @ _WEIGHTS
    beyond = np.abs(angles - np.clip(angles, quantiles[0], quantiles[-1]))
    return np.interp(angles, quantiles, distances) + beyond - _WEIGHTS @ distances / 2


def _cdf_and_density(
    margin: Margin, location: Array, scale: Array, angles: Array
) -> tuple[Array, Array]:
    """Return Phi(u) and z'(y) phi(u) / s, with u = (z(y) - m) / s."""
    z = margin.to_z(angles)
    standard = (z - location) / scale
    height = margin.from_z(z)[1] / (scale * math.sqrt(2 * math.pi))
    return ndtr(standard), height * np.exp(-0.5 * np.square(standard))
