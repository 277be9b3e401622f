"""Generate the centre line of a closed track. Its sizes are multiples of the car's wheelbase."""

import math

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array

_MEAN_RADIUS, _TIGHTEST_RADIUS = 12.5, 2.5  # [wheelbases] 2.5 and 0.5 m for a wheelbase of 0.2 m
_POINTS = 1000
_WAVES = np.arange(2, 7)  # around the track


class Circuit:
    """A circle whose radius has random waves, which grow until the tightest bend is reached.

    A station is the distance along the line, and goes on counting from lap to lap.
    """

    def __init__(self, seed: int, wheelbase: float, clockwise: bool = False) -> None:
        random = np.random.default_rng([seed, 0])
        turn = np.linspace(0, 2 * math.pi, _POINTS + 1)
        phases = np.outer(turn, _WAVES) + random.uniform(0, 2 * math.pi, len(_WAVES))
        waves = np.cos(phases) @ (random.uniform(0.3, 1, len(_WAVES)) / _WAVES)
        for size in np.arange(0, 1, 0.002):
            self.line = wheelbase * _MEAN_RADIUS * np.exp(size * waves + 1j * turn)  # x + iy
            self.line = self.line[::-1] if clockwise else self.line
            self._measure()
            if np.abs(self._curvatures).max() * wheelbase * _TIGHTEST_RADIUS >= 1:
                break

    def _measure(self) -> None:
        steps = np.diff(self.line)
        before = np.roll(steps, 1)
        self.length = float(np.abs(steps).sum())
        self._stations = np.append(0, np.cumsum(np.abs(steps[:-1])))
        self._directions = steps + before
        self._curvatures = 2 * np.angle(steps / before) / np.abs(self._directions)

    def curvature(self, station: float) -> float:
        """Return the curvature in 1/m, left positive."""
        return float(self._at(station, self._curvatures))

    def bearing(self, station: float) -> float:
        """Return the line's direction in radians from the room's x axis, left positive."""
        return float(np.angle(self._at(station, self._directions)))

    def place(self, station: ArrayLike, left: ArrayLike) -> Array:
        """Return the room's coordinates (x, y, 0), along a new last axis."""
        direction = self._at(station, self._directions)
        point = self._at(station, self.line[:-1]) + 1j * direction / np.abs(direction) * np.asarray(
            left
        )
        return np.stack([point.real, point.imag, np.zeros(point.shape)], axis=-1)

    def _at(self, station: ArrayLike, values: Array) -> Array:
        ends = np.append(self._stations, self.length), np.append(values, values[0])
        return np.interp(np.mod(station, self.length), *ends)
