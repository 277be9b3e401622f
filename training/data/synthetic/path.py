"""Describe a lane's centre line, relative to the car on it.

A point on the ground is the complex number ahead + i left. A station is a distance along the path.
Lengths are in metres, and angles are in radians, left positive.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array

_SPACING = np.expm1(np.linspace(0, 3, 48)) / math.expm1(3)  # near stations lie closer together
_LARGEST_TURN = 1.9  # [rad] the path ends where its heading has changed by this much
_KNOTS = 8
_STEEPEST_BANK = 0.1
_HELD_SHARE = 0.4  # this share of the stretches keeps the previous stretch's curvature


class Pose(NamedTuple):
    height: float  # of the camera
    offset: float  # from the lane's centre to the camera
    heading: float  # from the lane's direction to the camera's


class Relief(NamedTuple):
    hill: float  # the vertical curvature: positive in a dip, and negative over a crest
    banking: float  # the slope down to a bend's inner side, for each unit of curvature


FLAT = Relief(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Path:
    pose: Pose
    stations: Array
    curvatures: Array
    relief: Relief
    turns: Array
    centres: Array

    @classmethod
    def of(cls, pose: Pose, stations: Array, curvatures: Array, relief: Relief) -> "Path":
        """Integrate the curvatures into a path, which ends at a crest or a turn that hides it."""
        steps = np.diff(stations)
        turns = np.append(0.0, np.cumsum(steps * (curvatures[1:] + curvatures[:-1]) / 2))
        centres = np.append(0.0, np.cumsum(steps * np.exp(0.5j * (turns[1:] + turns[:-1]))))
        hidden = (np.abs(turns) > _LARGEST_TURN) | (-relief.hill * stations**2 / 2 > pose.height)
        seen = slice(max(int(hidden.argmax()), 2) if hidden.any() else None)
        return cls(pose, stations[seen], curvatures[seen], relief, turns[seen], centres[seen])

    @property
    def length(self) -> float:
        return float(self.stations[-1])

    def curvature(self, stations: Array) -> Array:
        return np.interp(stations, self.stations, self.curvatures)

    def branch(self, station: float, curvature: float) -> "Path":
        """Return a path that forks off at ``station``, with ``curvature`` added from there on."""
        more = np.where(self.stations > station, curvature, 0.0)
        return Path.of(self.pose, self.stations, self.curvatures + more, self.relief)

    def straightened(self) -> "Path":
        """Return the path that goes straight on from this path's start."""
        return Path.of(self.pose, self.stations, np.zeros(len(self.stations)), self.relief)

    def points(self, stations: Array, left: ArrayLike, up: ArrayLike = 0.0) -> Array:
        """Return the camera coordinates (right, down, ahead), along a new first axis."""
        turns = np.interp(stations, self.stations, self.turns)
        ground = np.interp(stations, self.stations, self.centres) + 1j * np.exp(1j * turns) * left
        seen = (ground - 1j * self.pose.offset) * np.exp(-1j * self.pose.heading)
        down = self.pose.height - self.relief.hill * stations**2 / 2 - np.asarray(up)
        # The car leans with the road, so only a change of the cross slope shows.
        change = self.curvature(stations) - self.curvatures[0]
        slope = np.clip(self.relief.banking * change, -_STEEPEST_BANK, _STEEPEST_BANK)
        return np.array([-seen.imag, down + slope * left, seen.real])


def winding(
    random: np.random.Generator,
    pose: Pose,
    *,
    length: float,
    stretch: float,
    spread: float,
    sharpest: float,
    relief: Relief = FLAT,
    straight_share: float = 0.15,
    transition: float = 1.0,
) -> Path:
    """Return a path of smoothly joined arcs and straights, each about ``stretch`` long.

    The arcs' curvatures are N(0, spread^2), clipped to ``sharpest`` either way. The curvature
    changes from one to the next within the share ``transition`` of a stretch.
    """
    knots = np.cumsum(stretch * random.uniform(0.5, 1.5, _KNOTS))
    knots -= random.uniform(knots[0], knots[1])
    values = np.clip(random.normal(0, spread, _KNOTS), -sharpest, sharpest)
    values[random.random(_KNOTS) < straight_share] = 0.0
    for index in np.flatnonzero(random.random(_KNOTS - 1) < _HELD_SHARE):
        values[index + 1] = values[index]
    stations = length * _SPACING
    eased = np.column_stack([knots[:-1], knots[1:] - transition * np.diff(knots)]).ravel()
    return Path.of(pose, stations, np.interp(stations, eased, values[:-1].repeat(2)), relief)
