"""p(z | v), with beta integrated out.

With t_i = 1 / s_i^2 = 1 + sum_j v_j psi_ij^2, w = z sqrt(t), b = B'w and A = B'B + diag(1 / v):

    beta | z, v ~ N(A^-1 b, A^-1)
    log p(z | v) = (sum log t - w'w + b'A^-1 b - log det A - sum log v - n log 2 pi) / 2

w'w is linear in v, so only sum log t and b need a pass over the rows. The algebra uses
M = I + D B'B D with D = diag(sqrt(v)), which stays well conditioned when a v_j is tiny.
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array

_BLOCK_CELLS = 2**15  # rows times batch of one block, so that it stays in the CPU's cache
_MAX_BLOCK_ROWS = 4096
_MAX_LOG_VARIANCE = 100.0
_MAX_CONDITION = 1e13
_PRODUCT = 16  # values of t, each under _MAX_CONDITION, whose product cannot overflow


class _Rows(NamedTuple):
    """Rows, stored by column: (p, n), (p, n) and, for a subsample, their weights (n)."""

    squares: Array
    z_features: Array  # weight z psi
    weights: Array | None = None

    def blocks(self, batch: int) -> Iterator[tuple[Array, Array, Array | None]]:
        size = min(max(_BLOCK_CELLS // batch // _PRODUCT * _PRODUCT, 256), _MAX_BLOCK_ROWS)
        for start in range(0, self.squares.shape[1], size):
            rows = slice(start, start + size)
            weights = None if self.weights is None else self.weights[rows]
            yield self.squares[:, rows], self.z_features[:, rows], weights

    def sums(self, variance: Array, logs: bool = True) -> Array:
        """sum log t beside b, (batch, 1 + p). Without ``logs``, the first is left at 0."""
        total = np.zeros((len(variance), 1 + variance.shape[1]))
        for squares, z_features, weights in self.blocks(len(variance)):
            t = variance @ squares
            t += 1.0
            if logs:
                total[:, 0] += _sum_of_logs(t) if weights is None else np.log(t) @ weights
            total[:, 1:] += np.sqrt(t, out=t) @ z_features.T
        return total

    def pull_back(self, variance: Array, factors: Array) -> Array:
        """The gradient of factors . sums(v) with respect to v, (batch, p)."""
        total = np.zeros(variance.shape)
        for squares, z_features, weights in self.blocks(len(variance)):
            root = variance @ squares
            root += 1.0
            np.reciprocal(np.sqrt(root, out=root), out=root)
            inner = factors[:, :1] * root
            if weights is not None:
                inner *= weights
            inner += (factors[:, 1:] / 2) @ z_features
            inner *= root
            total += inner @ squares.T
        return total


def _sum_of_logs(t: Array) -> Array:
    """Of each row. A log costs far more than a product, so one serves several values."""
    if t.shape[1] % _PRODUCT == 0:
        t = t.reshape(len(t), _PRODUCT, -1).prod(axis=1)
    return np.log(t).sum(axis=1)


class Likelihood:
    """Methods take log v as (batch, p)."""

    def __init__(self, features: Array, z: Array) -> None:
        columns = np.array(features.T, np.float64, order="C")
        self._gram = columns @ columns.T
        squares = np.square(columns)
        columns *= z
        self._rows = _Rows(squares, columns)
        self._energy = squares @ np.square(z)  # w'w = z'z + energy . v
        self._constant = -(z @ z + len(z) * math.log(2 * math.pi)) / 2
        # What a subsample adds to its sums: offset + v slope.
        self._offset = np.zeros(1 + len(columns))
        self._slope = np.zeros((len(columns), 1 + len(columns)))
        self._known: dict[bytes, Array] | None = None

    @property
    def rows(self) -> int:
        return int(self._rows.squares.shape[1])

    def value(self, log_variance: Array) -> Array:
        """log p(z | v)."""
        return self._solve(log_variance)[0]

    def value_and_gradient(self, log_variance: Array) -> tuple[Array, Array]:
        """log p(z | v), and its gradient with respect to log v."""
        value, *solved = self._solve(log_variance)
        return value, self._gradient(*solved)

    def gradient(self, log_variance: Array) -> Array:
        """The same gradient, without the logs that only the value needs."""
        return self._gradient(*self._solve(log_variance, logs=False)[1:])

    def _gradient(self, variance: Array, inverse: Array, mean: Array) -> Array:
        factors = np.column_stack([np.full(len(mean), 0.5), np.sqrt(variance) * mean])
        by_variance = self._rows.pull_back(variance, factors) + factors @ self._slope.T
        shrinkage = np.square(mean) + np.diagonal(inverse, axis1=1, axis2=2) - 1
        return variance * (by_variance - self._energy / 2) + shrinkage / 2

    def draw_beta(self, log_variance: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """A draw of beta | z, v for each v, and that conditional's mean."""
        _, variance, inverse, mean = self._solve(log_variance)
        spread, axes = np.linalg.eigh(inverse)
        noise = np.sqrt(np.maximum(spread, 0.0)) * random.standard_normal(mean.shape)
        root = np.sqrt(variance)
        return root * (mean + np.einsum("bij,bj->bi", axes, noise)), root * mean

    def remembering(self) -> "Likelihood":
        """A copy that passes over the rows once for each v: beta is drawn where v was accepted."""
        other = copy.copy(self)
        other._known = {}
        return other

    def subsample(self, around: Array, rows: int, random: np.random.Generator) -> "Likelihood":
        """A stand-in on about so many rows, exact in value and gradient at log v = ``around``.

        The rows only have to estimate the curvature in v. Each is kept with a probability that
        grows with its share in that, and a feature that is seldom active keeps all its rows.
        """
        if self.rows <= rows:
            return self
        variance = np.exp(around)[None]
        full = self._rows
        t = 1.0 + variance[0] @ full.squares
        importance = np.full(self.rows, 1 / self.rows)
        for squares in full.squares:
            curvature = np.square(squares / t)
            evenly = (squares > 0) / max(np.count_nonzero(squares), 1)
            importance += np.maximum(curvature / (curvature.sum() or 1.0), evenly)
        chance = np.minimum(rows * importance / (1 + len(around)), 1.0)
        kept = np.flatnonzero(random.random(self.rows) < chance)
        weights = 1 / chance[kept]
        part = _Rows(
            np.take(full.squares, kept, axis=1),
            np.take(full.z_features, kept, axis=1) * weights,
            weights,
        )
        units = np.eye(len(self._offset))
        repeated = np.repeat(variance, len(units), axis=0)
        other = copy.copy(self)
        other._rows = part
        other._slope = (full.pull_back(repeated, units) - part.pull_back(repeated, units)).T
        other._offset = (full.sums(variance) - part.sums(variance) - variance @ other._slope)[0]
        return other

    def _sums(self, variance: Array) -> Array:
        if (known := self._known) is None:
            return self._rows.sums(variance)
        keys = [row.tobytes() for row in variance]
        if new := {key: index for index, key in enumerate(keys) if key not in known}:
            known.update(zip(new, self._rows.sums(variance[list(new.values())]), strict=True))
        return np.array([known[key] for key in keys])

    def _solve(self, log_variance: Array, logs: bool = True) -> tuple[Array, Array, Array, Array]:
        """The log likelihood, v, M^-1, and beta's conditional mean over sqrt(v).

        Without ``logs``, the first is NaN.
        """
        variance = np.exp(np.minimum(log_variance, _MAX_LOG_VARIANCE))
        # Beyond this the identity in M is lost to rounding. NaN fails the comparison too.
        usable = variance @ np.diagonal(self._gram) < _MAX_CONDITION
        variance[~usable] = 0.0
        root = np.sqrt(variance)
        sums = self._sums(variance) if logs else self._rows.sums(variance, logs)
        sums = sums + self._offset + variance @ self._slope
        matrix = root[:, :, None] * self._gram * root[:, None, :] + np.eye(len(self._gram))
        inverse = np.linalg.inv(matrix)
        scaled = root * sums[:, 1:]
        # Not inverse @ scaled: with collinear features that loses the digits that matter.
        mean = np.linalg.solve(matrix, scaled[:, :, None])[:, :, 0]
        if not logs:
            return np.full(len(mean), np.nan), variance, inverse, mean
        fit = (scaled * mean).sum(axis=1) - variance @ self._energy
        value = self._constant + (sums[:, 0] + fit - np.linalg.slogdet(matrix)[1]) / 2
        return np.where(usable, value, -np.inf), variance, inverse, mean
