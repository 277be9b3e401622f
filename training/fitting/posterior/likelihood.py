"""Evaluate the likelihood p(z | v) of the paper's head, with beta integrated out.

Row i of B is psi_i. With t_i = 1 / s_i^2 = 1 + sum_j v_j psi_ij^2, w = z sqrt(t), b = B'w and
A = B'B + diag(1 / v), w'w is linear in v, so only sum log t and b need a pass over the rows.
The code uses M = D A D = I + D B'B D with D = diag(sqrt(v)), which stays well conditioned
when a v_j is tiny.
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
_LOG_GROUP = 16  # the product of 16 values of t under _MAX_CONDITION cannot overflow


class _Rows(NamedTuple):
    squares: Array  # psi^2, (p, n)
    z_features: Array  # weight * z * psi, (p, n)
    weights: Array | None = None  # (n), only in a subsample

    def blocks(self, batch: int) -> Iterator[tuple[Array, Array, Array | None]]:
        size = min(max(_BLOCK_CELLS // batch // _LOG_GROUP * _LOG_GROUP, 256), _MAX_BLOCK_ROWS)
        for start in range(0, self.squares.shape[1], size):
            rows = slice(start, start + size)
            weights = None if self.weights is None else self.weights[rows]
            yield self.squares[:, rows], self.z_features[:, rows], weights

    def sums(self, variance: Array, logs: bool = True) -> Array:
        """Return [sum log t, b], of shape (batch, 1 + p). Without ``logs``, the first is 0."""
        total = np.zeros((len(variance), 1 + variance.shape[1]))
        for squares, z_features, weights in self.blocks(len(variance)):
            t = variance @ squares
            t += 1.0
            if logs:
                total[:, 0] += _sum_of_logs(t) if weights is None else np.log(t) @ weights
            total[:, 1:] += np.sqrt(t, out=t) @ z_features.T
        return total

    def pull_back(self, variance: Array, factors: Array) -> Array:
        """Return the gradient of factors . sums(v) with respect to v, of shape (batch, p)."""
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
    """Return each row's sum of logs. Logs are slow, so take one for a product of several values."""
    if t.shape[1] % _LOG_GROUP == 0:
        t = t.reshape(len(t), _LOG_GROUP, -1).prod(axis=1)
    return np.log(t).sum(axis=1)


class CopulaLikelihood:
    def __init__(self, features: Array, z: Array) -> None:
        columns = np.array(features.T, np.float64, order="C")
        self._gram = columns @ columns.T
        squares = np.square(columns)
        columns *= z
        self._rows = _Rows(squares, columns)
        self._energy = squares @ np.square(z)  # w'w = z'z + energy . v
        self._constant = -(z @ z + len(z) * math.log(2 * math.pi)) / 2
        # A subsample corrects its sums by the control variate offset + v slope.
        self._offset = np.zeros(1 + len(columns))
        self._slope = np.zeros((len(columns), 1 + len(columns)))
        self._cache: dict[bytes, Array] | None = None

    @property
    def rows(self) -> int:
        return int(self._rows.squares.shape[1])

    def value(self, log_variance: Array) -> Array:
        """Return log p(z | v) for each row of log v, which has the shape (batch, p).

        log p(z | v) = (sum log t - w'w + b'A^-1 b - log det A - sum log v - n log 2 pi) / 2
        """
        return self._solve(log_variance)[0]

    def value_and_gradient(self, log_variance: Array) -> tuple[Array, Array]:
        """Return log p(z | v), and its gradient with respect to log v."""
        value, *solved = self._solve(log_variance)
        return value, self._gradient(*solved)

    def gradient(self, log_variance: Array) -> Array:
        return self._gradient(*self._solve(log_variance, logs=False)[1:])

    def _gradient(self, variance: Array, inverse: Array, mean: Array) -> Array:
        factors = np.column_stack([np.full(len(mean), 0.5), np.sqrt(variance) * mean])
        by_variance = self._rows.pull_back(variance, factors) + factors @ self._slope.T
        shrinkage = np.square(mean) + np.diagonal(inverse, axis1=1, axis2=2) - 1
        return variance * (by_variance - self._energy / 2) + shrinkage / 2

    def draw_beta(self, log_variance: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Return a draw of beta | z, v ~ N(A^-1 b, A^-1) for each v, and the mean A^-1 b."""
        _, variance, inverse, mean = self._solve(log_variance)
        spread, axes = np.linalg.eigh(inverse)
        noise = np.sqrt(np.maximum(spread, 0.0)) * random.standard_normal(mean.shape)
        root = np.sqrt(variance)
        return root * (mean + np.einsum("bij,bj->bi", axes, noise)), root * mean

    def with_cache(self) -> "CopulaLikelihood":
        """Return a copy that caches its row sums, to reuse them for drawing beta at each v."""
        other = copy.copy(self)
        other._cache = {}
        return other

    def subsample(
        self, around: Array, rows: int, random: np.random.Generator
    ) -> "CopulaLikelihood":
        """Approximate by about ``rows`` rows, with the exact value and gradient at ``around``.

        ``around`` is a log v. The rows only estimate the curvature in v, so each is sampled with a
        probability that grows with its share of it. A rarely active feature keeps all its rows.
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
        if (cache := self._cache) is None:
            return self._rows.sums(variance)
        keys = [row.tobytes() for row in variance]
        if new := {key: index for index, key in enumerate(keys) if key not in cache}:
            cache.update(zip(new, self._rows.sums(variance[list(new.values())]), strict=True))
        return np.array([cache[key] for key in keys])

    def _solve(self, log_variance: Array, logs: bool = True) -> tuple[Array, Array, Array, Array]:
        """Return log p(z | v), v, M^-1 and A^-1 b / sqrt(v). Without ``logs``, the first is NaN."""
        variance = np.exp(np.minimum(log_variance, _MAX_LOG_VARIANCE))
        # Above this limit, the identity in M is lost to rounding. NaN fails the comparison too.
        usable = variance @ np.diagonal(self._gram) < _MAX_CONDITION
        variance[~usable] = 0.0
        root = np.sqrt(variance)
        sums = self._sums(variance) if logs else self._rows.sums(variance, logs)
        sums = sums + self._offset + variance @ self._slope
        matrix = root[:, :, None] * self._gram * root[:, None, :] + np.eye(len(self._gram))
        inverse = np.linalg.inv(matrix)
        scaled = root * sums[:, 1:]
        # With collinear features, inverse @ scaled would lose too much precision.
        mean = np.linalg.solve(matrix, scaled[:, :, None])[:, :, 0]
        if not logs:
            return np.full(len(mean), np.nan), variance, inverse, mean
        fit = (scaled * mean).sum(axis=1) - variance @ self._energy
        value = self._constant + (sums[:, 0] + fit - np.linalg.slogdet(matrix)[1]) / 2
        return np.where(usable, value, -np.inf), variance, inverse, mean
