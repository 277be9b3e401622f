"""How fast the camera turns, from the pictures alone."""

from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.survey.pairs import Pairs

SPAN = 0.04  # [s] between a pair's frames, at least
_STRAIGHT = motion.STRAIGHT / motion.SPAN  # [px/s] of turn
_FOCUS_PAIRS = 100
_COLUMNS, _ROWS = np.linspace(0.35, 0.65, 9), np.linspace(0.1, 0.9, 33)  # shares; of the focus


class Turning(NamedTuple):
    """One item for each pair of frames in which the scene moves."""

    stamps: Array  # halfway between the two
    rates: Array  # image widths a second that the scene moves right, as in a left turn


def measure(found: Pairs) -> Turning:
    """The scene's streaming away from the focus is told apart from its shift in a turn."""
    if not len(found.stamps):
        return Turning(found.stamps, np.zeros(0))
    real = np.isfinite(found.flow[..., 0])
    pairs = [(found.places[n, own], found.flow[n, own]) for n, own in enumerate(real)]
    columns, rows = motion.WIDTH * _COLUMNS, found.heights[0] * _ROWS
    total = np.zeros((len(columns), len(rows)))
    for number in range(0, len(pairs), -(-len(pairs) // _FOCUS_PAIRS)):
        costs, turn = motion.focus_costs(*pairs[number], columns, rows)
        total += costs / (1 + (turn / found.spans[number] / _STRAIGHT) ** 4)
    column, row = np.unravel_index(total.argmin(), total.shape)
    focus = columns[column : column + 1], rows[row : row + 1]
    turns = np.array([motion.focus_costs(*pair, *focus)[1] for pair in pairs])
    return Turning(found.stamps, turns / found.spans / motion.WIDTH)
