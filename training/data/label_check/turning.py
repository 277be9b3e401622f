"""Estimating the camera's yaw rate from the pictures alone."""

from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.survey.pairs import Pairs

SPAN = 0.04  # [s] the shortest time between a pair's frames
_STRAIGHT = motion.STRAIGHT / motion.SPAN  # [px/s] faster turns count less towards the focus
_FOCUS_PAIRS = 100
_FOCUS_X, _FOCUS_Y = np.linspace(0.35, 0.65, 9), np.linspace(0.1, 0.9, 33)  # as shares of the frame


class Turning(NamedTuple):
    """The scene's sideways motion, for each pair of frames in which it moves."""

    stamps: Array  # halfway between the two frames
    rates: Array  # [image widths/s] positive if the scene moves right, as in a left turn


def measure(found: Pairs) -> Turning:
    """Separate the sideways shift of a turn from the flow away from the focus of expansion."""
    if not len(found.stamps):
        return Turning(found.stamps, np.zeros(0))
    real = np.isfinite(found.flow[..., 0])
    pairs = [(found.places[n, own], found.flow[n, own]) for n, own in enumerate(real)]
    columns, rows = motion.WIDTH * _FOCUS_X, found.heights[0] * _FOCUS_Y
    total = np.zeros((len(columns), len(rows)))
    for number in range(0, len(pairs), -(-len(pairs) // _FOCUS_PAIRS)):
        costs, turn = motion.focus_costs(*pairs[number], columns, rows)
        total += costs / (1 + (turn / found.spans[number] / _STRAIGHT) ** 4)
    column, row = np.unravel_index(total.argmin(), total.shape)
    focus = columns[column : column + 1], rows[row : row + 1]
    turns = np.array([motion.focus_costs(*pair, *focus)[1] for pair in pairs])
    return Turning(found.stamps, turns / found.spans / motion.WIDTH)
