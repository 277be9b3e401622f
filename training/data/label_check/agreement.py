"""The correlation and the lag between the camera's yaw rate and steering times speed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.stats import bootstrap

from icnlm_ros.common.units import NANOSECONDS, Array

LAGS = np.arange(-40, 41) / 20  # [s] positive if the labels come after the pictures
LARGEST_LAG = 0.2  # [s] a car's own response reads as about -0.1
_HIGH_PASS = 3.0  # [s] slower changes say little about a lag
_BLOCK = 2.0  # [s]
_FEWEST_BLOCKS = 5
_CLEAR_CORRELATION = 0.5
_BETTER_FIT = 0.97  # a large lag must cut the unexplained variance to this share
_REPLICATES, _CONFIDENCE = 200, 0.95


class Agreement(NamedTuple):
    correlation: float
    lag: float
    is_clear: bool  # the bootstrap agrees on the sign
    lag_is_clear: bool  # it also agrees on whether the lag is too large

    @property
    def is_reversed(self) -> bool:
        return self.is_clear and self.correlation < 0

    @property
    def is_lagging(self) -> bool:
        return self.lag_is_clear and abs(self.lag) > LARGEST_LAG


def block_sums(stamps: Array, rates: Array, steered: Callable[[Array], Array]) -> Array:
    """Return the sums of xy, xx and yy, in the shape (block, lag, centred or high-passed, 3).

    x is the measured ``rates``. y is ``steered(stamps + lag)``, the labels' yaw rate or NaN.
    """
    seconds = (stamps - stamps[0]) / NANOSECONDS
    blocks = np.unique(seconds // _BLOCK, return_inverse=True)[1]
    window = max(round(_HIGH_PASS / max(np.median(np.abs(np.diff(seconds))), 0.01)), 3)
    seen = median_filter(rates, 3)
    sums = np.zeros((blocks.max() + 1, len(LAGS), 2, 3))
    for index, lag in enumerate(LAGS):
        predicted = steered(stamps + round(lag * NANOSECONDS))
        if not (known := np.isfinite(predicted)).any():
            continue
        both = np.array([seen[known], predicted[known]])
        usual = (both.mean(axis=1, keepdims=True), uniform_filter1d(both, window))
        for kind, (x, y) in enumerate(both - each for each in usual):
            np.add.at(sums[:, index, kind], blocks[known], np.column_stack([x * y, x * x, y * y]))
    return sums


def judge(sums: Array) -> Agreement:
    """Estimate the agreement from ``block_sums``, which may be concatenated over drives."""
    correlation, fast, lag = _at_best_lag(sums.sum(axis=0)).tolist()
    if len(sums) < _FEWEST_BLOCKS or np.sign(fast) * correlation < _CLEAR_CORRELATION:
        return Agreement(correlation, lag, False, False)
    fasts, lags = bootstrap_bounds(
        len(sums), lambda blocks: _at_best_lag(sums[blocks].sum(axis=0))[1:]
    ).T
    is_clear = bool(fasts[0] * fasts[1] > 0)
    sides = np.sign(lags) * (np.abs(lags) > LARGEST_LAG + 1e-9)
    return Agreement(correlation, lag, is_clear, is_clear and bool(sides[0] == sides[1]))


def bootstrap_bounds(blocks: int, statistic: Callable[[Array], Array]) -> Array:
    """Return one-sided 95% bootstrap bounds, lower and upper, of a statistic of block indices."""
    found = bootstrap(
        (np.arange(blocks),),
        lambda drawn, axis: np.apply_along_axis(statistic, axis, drawn).T,
        n_resamples=_REPLICATES,
        vectorized=True,
        confidence_level=2 * _CONFIDENCE - 1,
        method="percentile",
        random_state=np.random.default_rng(0),
    )
    return np.array(found.confidence_interval)


def _at_best_lag(sums: Array) -> Array:
    """Return the centred and the high-passed correlation at the best lag, and that lag."""
    xy, xx, yy = np.moveaxis(sums, -1, 0)
    overall, fast = (xy / np.sqrt(xx * yy + 1e-300)).T
    best = ((1 - fast**2) / np.where(abs(LAGS) > LARGEST_LAG, _BETTER_FIT, 1)).argmin()
    return np.array([overall[best], fast[best], LAGS[best]])
