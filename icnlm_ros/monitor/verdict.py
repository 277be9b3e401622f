"""Tests of whether recent predictions still fit a person's steering. Angles are tire radians.

Neighbouring frames are strongly correlated, so each test uses the effective sample size.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array

LEVEL = 0.9  # of the interval that is checked
SHORTEST_WINDOW = 15.0  # [s] of driving, before any finding is reported

_SPACING = 0.09  # [s] closer frames add nothing
_LONGEST_STEP = 0.5  # [s] that one frame can stand for
_MIN_CORRELATION_TIME = 2.0  # [s] per independent observation, whatever the estimate says
_LARGEST_RESIDUAL = 2.0  # standard deviations; a lane change must not count as a bias
_LEAST_SPREAD = 0.5  # a floor on the standard deviation of those residuals
_Z_TO_RAISE, _Z_TO_HOLD = 3.0, 2.0  # standard errors, to report a finding and to keep it


class Finding(Enum):
    """A kind of misfit. Each also causes the later ones, so the first that holds is reported."""

    REVERSED = "reversed"
    BIASED = "biased"
    TOO_NARROW = "too narrow"


@dataclass(frozen=True)
class MonitorSettings:
    window: float = 60.0  # [s] of driving
    bias_limit: float = 0.002  # [rad] that is tolerated
    least_coverage: float = 0.8  # of the 90% interval


class Comparison(NamedTuple):
    measured: float
    mean: float
    deviation: float
    covered: bool


class Verdict(NamedTuple):
    """The finding and the statistics of the window, which are NaN while it is empty."""

    finding: Finding | None
    seconds: float
    coverage: float = math.nan
    bias: float = math.nan  # the median of measured - predicted
    error: float = math.nan  # the mean absolute error
    correlation: float = math.nan


class Monitor:
    """Keeps a window of comparisons. Only frames advance its time, so a pause forgets nothing."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._rows: deque[tuple[float, ...]] = deque()  # the seconds driven, and a Comparison
        self._last = -math.inf
        self._finding: Finding | None = None
        self.seconds = 0.0  # of driving, in total
        self._covered_seconds = 0.0

    @property
    def total_coverage(self) -> float:
        return self._covered_seconds / self.seconds if self.seconds else math.nan

    def add(self, time: float, comparison: Comparison) -> None:
        step = time - self._last
        if 0 <= step < _SPACING or not (np.isfinite(comparison).all() and comparison.deviation > 0):
            return
        step = step if 0 < step <= _LONGEST_STEP else _SPACING
        self._last, self.seconds = time, self.seconds + step
        self._covered_seconds += step * comparison.covered
        self._rows.append((self.seconds, *comparison))
        while self._rows[0][0] < self.seconds - self._settings.window:
            self._rows.popleft()

    def judge(self) -> Verdict:
        """Test the window, and also its newer half, so that a new fault is found sooner."""
        if not self._rows:
            return Verdict(None, 0.0)
        rows = np.array(self._rows)
        parts = (rows, rows[len(rows) // 2 :])
        tests = [self._z_scores(part) for part in parts if np.ptp(part[:, 0]) >= SHORTEST_WINDOW]
        found = (
            finding
            for finding in Finding
            for test in tests
            if test[finding] > (_Z_TO_HOLD if finding == self._finding else _Z_TO_RAISE)
        )
        self._finding = next(found, None)
        time, measured, mean, _, covered = rows.T
        return Verdict(
            self._finding,
            float(np.ptp(time)),
            float(covered.mean()),
            float(np.median(measured - mean)),
            float(np.abs(measured - mean).mean()),
            _correlation(measured, mean),
        )

    def _z_scores(self, rows: Array) -> dict[Finding, float]:
        """Return the evidence for each finding, in standard errors."""
        time, measured, mean, deviation, covered = rows.T
        most = float(np.ptp(time)) / _MIN_CORRELATION_TIME

        def beyond_the_limit(side: float) -> float:
            excess = (side * (measured - mean) - self._settings.bias_limit) / deviation
            excess = np.clip(excess, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
            count = min(independent_count(excess), most)
            return float(excess.mean() / max(excess.std(), _LEAST_SPREAD) * math.sqrt(count))

        least = self._settings.least_coverage
        shortfall = (least - covered.mean()) / math.sqrt(least * (1 - least))
        against = -math.atanh(max(min(_correlation(measured, mean), 0.999), -0.999))
        return {
            Finding.REVERSED: against * math.sqrt(min(independent_count(measured, mean), most)),
            Finding.BIASED: max(beyond_the_limit(1.0), beyond_the_limit(-1.0)),
            Finding.TOO_NARROW: shortfall * math.sqrt(min(independent_count(covered), most)),
        }


def independent_count(*series: Array) -> float:
    """Return the effective sample size for a mean, or for two series' correlation (Bartlett)."""
    product = np.prod([_autocorrelation(each) for each in series], axis=0)
    ended = np.flatnonzero(product <= 0)
    return len(product) / max(2 * float(product[: ended[0] if len(ended) else None].sum()) - 1, 1.0)


def _autocorrelation(values: Array) -> Array:
    """Return the autocorrelation at each lag, or zeros for a constant series."""
    power = np.square(np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))))
    sums = np.fft.irfft(power)[: len(values)]
    return sums / sums[0] if np.ptp(values) and sums[0] else np.zeros(len(values))


def _correlation(first: Array, second: Array) -> float:
    spread = first.std() * second.std()
    if not (np.ptp(first) and np.ptp(second) and spread):
        return 0.0
    return float(np.mean((first - first.mean()) * (second - second.mean())) / spread)
