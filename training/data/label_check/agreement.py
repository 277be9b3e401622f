"""How well, and with what lag, the camera's turning follows steering times speed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.stats import bootstrap

from icnlm_ros.common.units import NANOSECONDS, Array

LAGS = np.arange(-40, 41) / 20  # [s] above 0, the labels come after the pictures
LARGEST_LAG = 0.2  # [s] a car's own response reads as about -0.1
_SLOW = 3.0  # [s] slower changes say little about a lag
_BLOCK = 2.0  # [s]
_FEWEST_BLOCKS = 5
_CLEAR_CORRELATION = 0.5
_BETTER_FIT = 0.97  # of the unexplained variance; a lag must beat none by so much
_REPLICATES, _SURE = 200, 0.95


class Agreement(NamedTuple):
    correlation: float
    lag: float
    is_clear: bool  # resampled blocks agree on the sign
    lag_is_clear: bool  # and on whether the lag is too large

    @property
    def is_reversed(self) -> bool:
        return self.is_clear and self.correlation < 0

    @property
    def is_lagging(self) -> bool:
        return self.lag_is_clear and abs(self.lag) > LARGEST_LAG


def block_sums(stamps: Array, rates: Array, steered: Callable[[Array], Array]) -> Array:
    """Sums of xy, xx and yy, as (block, lag, all changes or the fast ones, 3).

    ``steered`` gives the yaw rate that the labels ask for at any stamps, or NaN.
    """
    seconds = (stamps - stamps[0]) / NANOSECONDS
    blocks = np.unique(seconds // _BLOCK, return_inverse=True)[1]
    window = max(round(_SLOW / max(np.median(np.abs(np.diff(seconds))), 0.01)), 3)
    seen = median_filter(rates, 3)
    sums = np.zeros((blocks.max() + 1, len(LAGS), 2, 3))
    for index, lag in enumerate(LAGS):
        asked = steered(stamps + round(lag * NANOSECONDS))
        if not (known := np.isfinite(asked)).any():
            continue
        both = np.array([seen[known], asked[known]])
        usual = (both.mean(axis=1, keepdims=True), uniform_filter1d(both, window))
        for kind, (x, y) in enumerate(both - each for each in usual):
            np.add.at(sums[:, index, kind], blocks[known], np.column_stack([x * y, x * x, y * y]))
    return sums


def judge(sums: Array) -> Agreement:
    """``sums`` may be those of several drives, one after another."""
    correlation, fast, lag = _best(sums.sum(axis=0)).tolist()
    if len(sums) < _FEWEST_BLOCKS or np.sign(fast) * correlation < _CLEAR_CORRELATION:
        return Agreement(correlation, lag, False, False)
    fasts, lags = sure_range(len(sums), lambda blocks: _best(sums[blocks].sum(axis=0))[1:]).T
    is_clear, sides = (
        bool(fasts[0] * fasts[1] > 0),
        np.sign(lags) * (np.abs(lags) > LARGEST_LAG + 1e-9),
    )
    return Agreement(correlation, lag, is_clear, is_clear and bool(sides[0] == sides[1]))


def sure_range(blocks: int, statistic: Callable[[Array], Array]) -> Array:
    """The lower and the upper 95% bound of what ``statistic`` gives for some blocks' numbers."""
    found = bootstrap(
        (np.arange(blocks),),
        lambda drawn, axis: np.apply_along_axis(statistic, axis, drawn).T,
        n_resamples=_REPLICATES,
        vectorized=True,
        confidence_level=2 * _SURE - 1,
        method="percentile",
        random_state=np.random.default_rng(0),
    )
    return np.array(found.confidence_interval)


def _best(sums: Array) -> Array:
    """At the lag that fits best: the correlation of all changes, that of the fast ones, the lag."""
    xy, xx, yy = np.moveaxis(sums, -1, 0)
    overall, fast = (xy / np.sqrt(xx * yy + 1e-300)).T
    best = ((1 - fast**2) / np.where(abs(LAGS) > LARGEST_LAG, _BETTER_FIT, 1)).argmin()
    return np.array([overall[best], fast[best], LAGS[best]])
