"""Generate a random two-lane road on flat ground, with its markings and roadside objects.

A point is given by its station along our lane's centre, and by metres to the left and up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from icnlm_ros.common.units import Array

SIGHT = 130.0  # [m] nothing further away is drawn
LANE = 3.6  # [m] the usual width; the oncoming lane lies to the left
_STEP = 0.5  # [m] between the stored points of the centre line
_BEND_LENGTH = 30.0  # [m] over which the curvature changes
_USUAL_CURVATURE, _SHARPEST_CURVATURE = 0.005, 0.011  # [1/m]
_PIECE = 3.0  # [m] the length of one polygon of asphalt or paint
_SECTION_PIECES = 60  # the pieces of a section share one kind of marking
_WHITE, _YELLOW = (232, 232, 228), (226, 190, 70)
_CENTRE_LINES = (  # colour, each line's distance from the lane's edge, and pieces for each dash
    (_WHITE, (0.0,), 3),
    (_WHITE, (0.0,), 4),
    (_WHITE, (0.0,), 1),
    (_YELLOW, (0.0,), 3),
    (_YELLOW, (-0.12, 0.12), 1),
)
_ROUND = np.linspace(0, 2 * math.pi, 8, endpoint=False)

Colour = tuple[float, ...]


class Marks(NamedTuple):
    corners: Array  # quadrilaterals on the ground, in world coordinates (n, 4, 3)
    colour: Colour


class Face(NamedTuple):
    corners: Array  # an upright convex polygon, in world coordinates (8, 3)
    colour: Colour


class Section(NamedTuple):
    marks: list[Marks]  # in painting order
    shadows: Array
    objects: list[
        tuple[float, list[Face]]
    ]  # each object's station, and its faces in painting order


class Road:
    """The seed determines the road. Sections are generated when they come into sight."""

    SECTION_LENGTH = _PIECE * _SECTION_PIECES

    def __init__(self, seed: int, length: float) -> None:
        self.seed = seed
        count = round((length + SIGHT + 2 * self.SECTION_LENGTH) / _STEP)
        width = _BEND_LENGTH / _STEP
        noise = np.random.default_rng([seed, 0]).standard_normal(count)
        unit = gaussian_filter1d(noise, width) * math.sqrt(2 * math.sqrt(math.pi) * width)
        sharpness = np.tanh(unit * _USUAL_CURVATURE / _SHARPEST_CURVATURE)
        self._curvature = _SHARPEST_CURVATURE * sharpness
        self._stations = _STEP * np.arange(count)
        self._bearing = _integral(self._curvature)
        self._centre = _integral(np.exp(1j * self._bearing))  # x + iy

    def curvature(self, station: float) -> float:
        """Return the curvature in 1/m, left positive."""
        return float(np.interp(station, self._stations, self._curvature))

    def bearing(self, station: float) -> float:
        """Return the road's direction in radians from the world's x axis, left positive."""
        return float(np.interp(station, self._stations, self._bearing))

    def place(self, station: ArrayLike, left: ArrayLike, up: ArrayLike = 0.0) -> Array:
        """Return world coordinates (x, y, z), along a new last axis."""
        station, left, up = np.broadcast_arrays(station, left, up)
        below = (station / _STEP).astype(int)
        share = station / _STEP - below
        centre, bearing = (
            each[below] + share * (each[below + 1] - each[below])
            for each in (self._centre, self._bearing)
        )
        point = centre + 1j * np.exp(1j * bearing) * left
        return np.stack([point.real, point.imag, up], axis=-1)

    def section(self, number: int) -> Section:
        random = np.random.default_rng([self.seed, 1, number])
        start = number * self.SECTION_LENGTH
        shadows = [
            self._strips(
                start + random.uniform(0, self.SECTION_LENGTH, 1), left, width, length, skew
            )
            for left, width, length, skew in random.uniform((-6, 2, 0.5, -4), (6, 12, 8, 4), (6, 4))
        ]
        stations = start + random.uniform(0, self.SECTION_LENGTH, random.integers(8, 26))
        objects = [(station, self._roadside(station, random)) for station in stations.tolist()]
        return Section(self._marks(start, random), np.concatenate(shadows), objects)

    def vehicle(self, station: float, left: float, colour: Colour) -> list[Face]:
        """Return the faces of a car whose near end is at this station."""
        dark = (28, 30, 34)
        return [
            *self._box(station, left, (4.2, 1.8, 1.5), colour),
            self._board(station, left, 1.5, (0.95, 1.38), dark),
            self._board(station, left, 1.8, (0.0, 0.3), dark),
        ]

    def _marks(self, start: float, random: np.random.Generator) -> list[Marks]:
        pieces = start + _PIECE * np.arange(_SECTION_PIECES)
        half = LANE / 2 + random.uniform(-0.15, 0.15)
        grey, paint = random.uniform(70, 125), random.uniform(0.11, 0.18)
        colour, lines, period = _CENTRE_LINES[random.integers(len(_CENTRE_LINES))]
        centre = [self._strips(pieces[::period], half + each, paint) for each in lines]
        patches = start + random.uniform(0, self.SECTION_LENGTH, 8)
        verge = self._strips(pieces, half, 4 * half + random.uniform(2, 5))
        asphalt = self._strips(pieces, half, 4 * half + random.uniform(0.5, 1.6))
        marks = [
            Marks(verge, (140, 128, 104)),
            Marks(asphalt, (grey, grey, grey + 5)),
            Marks(self._strips(patches, random.uniform(-1, 4.5, (8, 1)), 1.1), (0.85 * grey,) * 3),
            Marks(np.concatenate(centre), colour),
        ]
        if random.random() < 0.8:
            edges = [self._strips(pieces, each, paint) for each in (-half, 3 * half)]
            marks.append(Marks(np.concatenate(edges), _WHITE))
        return marks

    def _roadside(self, station: float, random: np.random.Generator) -> list[Face]:
        """Return the faces of a post, a pole, a tree or a house."""
        kind, side = random.random(), random.choice([-1, 1])
        gap = random.uniform(1.2, 3) if kind < 0.4 else random.uniform(5, 18)
        left = LANE / 2 + side * (LANE + gap)
        if kind < 0.2:
            return [self._board(station, left, 0.14, (0, 1.1), _WHITE)]
        if kind < 0.4:
            return [self._board(station, left, 0.25, (0, 7), (84, 76, 70))]
        if kind < 0.88:
            radius, leaves = random.uniform(1.2, 3), random.uniform((25, 55, 20), (70, 115, 55))
            height = 1 + 1.3 * radius * (1 + np.sin(_ROUND))
            crown = self.place(station, left + radius * np.cos(_ROUND), height)
            trunk = self._board(station, left, 0.4, (0, 2), (70, 52, 38))
            return [trunk, Face(crown, tuple(leaves.tolist()))]
        wall = tuple(random.uniform(110, 220, 3).tolist())
        return self._box(station, left + 3 * side, (9, 7, random.uniform(3, 7)), wall)

    def _strips(
        self,
        starts: Array,
        left: ArrayLike,
        width: float,
        length: float = _PIECE,
        skew: float = 0.0,
    ) -> Array:
        along = np.maximum(starts[:, None] + [0, skew, length + skew, length], 0)
        return self.place(along, np.add(left, width * np.array([-0.5, 0.5, 0.5, -0.5])))

    def _board(
        self,
        station: float,
        left: float,
        width: float,
        heights: tuple[float, float],
        colour: Colour,
    ) -> Face:
        """Return a rectangle across the road. Each corner appears twice, since a Face has eight."""
        across = left + width * np.repeat([-0.5, 0.5, 0.5, -0.5], 2)
        return Face(self.place(station, across, np.repeat(heights, 4)), colour)

    def _box(
        self, station: float, left: float, size: tuple[float, float, float], colour: Colour
    ) -> list[Face]:
        length, width, height = size
        along, up = station + length * np.repeat([0, 1, 1, 0], 2), np.repeat([0, height], 4)
        shaded = tuple(0.7 * each for each in colour)
        sides = [Face(self.place(along, left + each * width, up), shaded) for each in (-0.5, 0.5)]
        return [*sides, self._board(station, left, width, (0, height), colour)]


def _integral(values: Array) -> Array:
    return _STEP * (np.cumsum(values) - (values + values[0]) / 2)
