"""Fitting the reading's calibration, on frames that the network did not train on."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import ndtri

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.model.head import CopulaHead, pieces
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.memory import LONGEST_CHANGE_TIME, Belief
from icnlm_ros.model.reading import CLUES, Calibration, Frames, Reader, blankness
from icnlm_ros.training.calibration.limits import first_within_tolerance
from icnlm_ros.training.frames.timeline import Timeline
from icnlm_ros.training.scoring.scores import copula_crps

HELD_LEVEL = 0.9  # of the interval that the scale's level is set by
_PRIOR_STRENGTH = 0.002  # pulls the weights of the scale to zero
_GAINS, _WEIGHTS = (0.0, 3.0), (0.0, 1.5)
# Held-out frames hold little that is really unfamiliar or spoilt.
_WEIGHTS_OF = {"expected error": (0.2, 1.5), "distance": (0.5, 1.5), "no past": (0.0, 1.0)}
_MOST_FRAMES = 4000  # neighbours are near copies, so more would only take longer
_SINGLE_EVERY = 4  # so many frames of sequences are fitted for each single image
_LARGEST_LOG_CHANGE = 8.0
_CHANGE_LAG, _SHORTEST_CHANGE_TIME = 0.5, 0.2  # [s]
_NOTABLY_BLANK = 0.1  # of the frames; glare and tunnels hide fewer


def believe(
    heads: Sequence[CopulaHead],
    chosen: Array,
    margin: Margin,
    calibration: Calibration,
    frames: Frames,
    timeline: Timeline,
) -> tuple[Belief, Belief]:
    """What the vehicle would hold at each frame, by its ``chosen`` head: in sequence, and alone."""
    parts = []
    for rows in timeline.stretches(chosen):
        reader = Reader(heads[chosen[rows[0]]], margin, calibration)
        own = frames.take(rows)
        parts.append([*reader.believe(own, timeline.stamps[rows]), *reader.believe(own, None)])
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    return Belief(*columns[:3]), Belief(*columns[3:])


def blank_warning(views: Array) -> str | None:
    """If the view often counts as hidden. The model is then worse than its own network."""
    share = np.mean([each > 0 for each in blankness(views[:: -(-len(views) // _MOST_FRAMES)])])
    if share < _NOTABLY_BLANK:
        return None
    return (
        f"{share:.0%} of the frames have so little detail or sharpness that the model takes the "
        "view for hidden, and follows its network only in part; check the camera's focus and "
        "exposure, and record again"
    )


def fit_change_time(z: Array, timeline: Timeline) -> float:
    """Seconds in which the steering loses 63% of its correlation, from its changes in a lag."""
    lag = max(round(_CHANGE_LAG / float(np.median(timeline.durations))), 1)
    seconds = (timeline.stamps[lag:] - timeline.stamps[:-lag]) / NANOSECONDS
    same = timeline.drive_numbers[lag:] == timeline.drive_numbers[:-lag]
    near = same & (seconds > 0) & (seconds < 2 * _CHANGE_LAG)
    if not near.any():
        return LONGEST_CHANGE_TIME
    correlation = np.clip(1 - np.square(z[lag:] - z[:-lag])[near].mean() / 2, 1e-3, 1 - 1e-3)
    time = -seconds[near].mean() / math.log(correlation)
    return float(np.clip(time, _SHORTEST_CHANGE_TIME, LONGEST_CHANGE_TIME))


def restored(head: CopulaHead, directions: Array | None, psi: Array) -> CopulaHead:
    """A head that was fitted on psi, for the network's features and at the network's own scale.

    Where there are directions, the first gives the network's answer.
    """
    if directions is None:
        return head
    psi = psi[:: -(-len(psi) // _MOST_FRAMES)]
    # A last row keeps the slope as it is where there is no bend.
    design = np.vstack([pieces(head.location_and_scale(psi)[0]).T, [0, 0, 1]])
    weights = np.linalg.lstsq(design, np.append(psi[:, 0], 0), rcond=None)[0]
    return replace(head, directions=directions, restoring=weights)


def fit_gain(margin: Margin, belief: Belief, angles: Array, minutes: float) -> float:
    """The one with the lowest error in degrees if it is clearly better than 1, and else 1.

    Minutes of driving hold few bends, and a fold's network has seen fewer than the final one.
    """

    def error(gain: float) -> float:
        return float(np.abs(margin.from_z(gain * belief.centre)[0] - angles).mean())

    best = float(minimize_scalar(error, bounds=_GAINS, options={"xatol": 1e-3}).x)
    return best if first_within_tolerance([error(1.0), error(best)], minutes) else 1.0


def fit_scale(
    start: Calibration, margin: Margin, sequence: Belief, single: Belief, angles: Array
) -> Calibration:
    """With the level and the weights that give the lowest CRPS in degrees.

    Unlike the likelihood, the CRPS does not let one bad stretch widen every other frame.
    """
    every = -(-len(angles) // _MOST_FRAMES)

    def joined(together: Array, alone: Array) -> Array:
        return np.concatenate([together[::every], alone[:: every * _SINGLE_EVERY]])

    belief, angles = Belief(*map(joined, sequence, single)), joined(angles, angles)
    usual, jumps, no_past = belief.clues.mean(axis=0), CLUES.index("jumps"), CLUES.index("no past")
    warmth = 1 - usual[no_past]
    usual_jump = float(usual[jumps] / warmth) if warmth > 0 else 0.0

    def calibration(parameters: Array) -> Calibration:
        """With no past the jumps count as usual, so that each weight can be fitted by itself."""
        level, *weights = parameters.tolist()
        weights[no_past] += weights[jumps] * usual_jump
        return replace(start, log_offset=float(level - usual @ weights), weights=tuple(weights))

    def loss(parameters: Array) -> float:
        crps = copula_crps(margin, *calibration(parameters).publish(margin, belief), angles)
        return math.log(crps.mean()) + _PRIOR_STRENGTH * float(np.square(parameters[1:]).sum())

    bounds = [_WEIGHTS_OF.get(name, _WEIGHTS) for name in CLUES]
    level = math.log(np.std(margin.to_z(angles) - start.gain * belief.centre) + 1e-3)
    first, options = [level, *(least for least, _ in bounds)], {"eps": 1e-4, "ftol": 1e-5}
    return calibration(minimize(loss, first, bounds=[(None, None), *bounds], options=options).x)


def hold_intervals(
    calibration: Calibration, margin: Margin, sequence: Belief, single: Belief, z: Array
) -> Calibration:
    """At the level of s where the 90% interval covers 90%, in sequences and on single images."""
    alone = _widening(calibration, margin, single, z)
    together = _widening(calibration, margin, sequence, z)
    *weights, no_past = calibration.weights
    return replace(
        calibration,
        log_offset=calibration.log_offset + together,
        weights=(*weights, no_past + alone - together),
    )


def _widening(calibration: Calibration, margin: Margin, belief: Belief, z: Array) -> float:
    some = slice(None, None, -(-len(z) // _MOST_FRAMES))
    belief, z = belief.take(some), z[some]

    def excess(by: float) -> float:
        m, s = replace(calibration, log_offset=calibration.log_offset + by).publish(margin, belief)
        return float(np.quantile(np.abs(z - m) / s, HELD_LEVEL) - ndtri((1 + HELD_LEVEL) / 2))

    for end in (-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE):
        if excess(end) * end >= 0:
            return end
    return float(brentq(excess, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE, xtol=1e-3))
