"""Test whether one model is clearly worse than another, by a paired block bootstrap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.scoring.metrics import block_weights

WORSE, BETTER, UNDECIDED = "worse", "better", "undecided"
FEWEST_BLOCKS = 4
_BLOCK_SECONDS = (5.0, 120.0)  # bounds on the block length
_MIN_COVERAGE = 0.85  # if both models' 90% intervals cover this much, only the CRPS judges them
# Each metric has a confidence level and a smallest relevant difference, which is relative for the
# CRPS. The three tests' error rates add up, so the last two use a strict level.
_RULES = {"crps": (0.96, 0.01), "coverage_90": (0.995, 0.02), "time_handed_over": (0.995, 0.01)}


def compare_frames(
    own: Mapping[str, Array], other: Mapping[str, Array], timeline: Timeline
) -> dict[str, Any]:
    """Return each metric's two means, their difference with its 95% interval, and a verdict.

    ``own`` and ``other`` map each metric's name to its value at each frame.
    """
    blocks = _blocks(timeline)
    count, figures = int(blocks[-1]) + 1, dict[str, dict[str, Any]]()
    weights = block_weights(count)
    for name, values in own.items():
        sums = np.bincount(blocks, values.astype(float) - other[name])
        draws = weights @ sums / (weights @ np.bincount(blocks))
        means = {"model": float(np.mean(values)), "other": float(np.mean(other[name]))}
        figure: dict[str, Any] = {**means, "difference": float(draws[0])}
        figures[name] = figure
        if count < FEWEST_BLOCKS:
            figure |= {"verdict": UNDECIDED} if name in _RULES else {}
            continue
        # A percentile interval is too narrow with few blocks, so use a t interval.
        error = draws[1:].std() * np.sqrt(count / (count - 1))
        reach = float(error * stdtrit(count - 1, 0.975))
        figure["interval"] = [draws[0] - reach, draws[0] + reach]
        if name in _RULES:
            clear = abs(draws[0]) > error * stdtrit(count - 1, (1 + _RULES[name][0]) / 2)
            figure["verdict"] = _verdict(name, **means) if clear else UNDECIDED
    verdicts = {figure.get("verdict") for figure in figures.values()}
    overall = next((each for each in (WORSE, BETTER) if each in verdicts), UNDECIDED)
    return {"verdict": overall, "frames": len(blocks), "blocks": count, "figures": figures}


def _verdict(name: str, model: float, other: float) -> str:
    """Judge a statistically significant difference by whether it is large enough to matter."""
    least = _RULES[name][1]
    if name == "crps":
        least *= other
    elif name == "coverage_90":
        if min(model, other) >= _MIN_COVERAGE:
            return UNDECIDED
        model, other = -model, -other
    if abs(model - other) < least:
        return UNDECIDED
    return WORSE if model > other else BETTER


def _blocks(timeline: Timeline) -> Array:
    """Return each frame's block. Blocks last 1.2 sqrt(seconds), to outlast autocorrelation."""
    seconds = 3600 * timeline.hours
    length = np.clip(1.2 * np.sqrt(seconds), *_BLOCK_SECONDS)
    count = max(int(seconds / length), 1)
    places = (np.cumsum(timeline.durations) - timeline.durations) * count // seconds
    return np.unique(places, return_inverse=True)[1]
