"""Choosing which of a foreign graph's output values are its steering: one number, or bins."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.fitting.scoring.metrics import correlation

_MOST_CHOICES = 4096  # in one output
_FEWEST_BINS = 3  # to be recognised as bins; two values may add up to 1 by chance
_CLEAR_GAIN = 0.15  # in correlation
_ROUNDING = 0.03  # of a sum of probabilities, which may have 8 bits each


class Steering(NamedTuple):
    output: str
    places: Sequence[int]  # indices into the output's values
    bins: Sequence[float] = ()  # the angle of each index, in any unit
    are_logits: bool = False  # log-probabilities are logits too

    def describe(self) -> str:
        kind = "logits" if self.are_logits else "probabilities"
        return f"the mean of {len(self.bins)} bins, from the {kind} in {self.output}"


def choose_steering(
    outputs: Mapping[str, Array], given: str | None, bins: Sequence[float]
) -> Steering:
    """Choose by the user's ``given`` output and ``bins``. ``outputs`` has a row per trial frame."""
    if (chosen := _find(outputs, given)) is None:
        total = sum(values.shape[1] for values in outputs.values())
        raise _choose_again(
            f"gives {total} values" if given is None else f"has no output {given!r}", outputs
        )
    name, places = chosen
    values = outputs[name][:, places]
    if len(places) == 1 and not bins:
        return Steering(name, places)
    if not bins and not _are_bins(values):
        raise _choose_again(f"gives {len(places)} values in {given or name}", {name: outputs[name]})
    if len(places) == 1 or len(bins) not in (0, 2, len(places)) or len(set(bins)) == 1:
        raise IcnlmError(
            f"--steering-bins does not fit the {len(places)} values of {given or name}; give the "
            "angles of the first and the last bin, or of each, and name all bins as the output"
        )
    if len(bins) != len(places):
        first, last = bins or (-1.0, 1.0)
        bins = np.linspace(first, last, len(places)).tolist()
    return Steering(name, places, bins, not _are_probabilities(values))


def bins_by_labels(shares: Array, bins: Sequence[float], angles: Array) -> list[float] | None:
    """Return each bin's mean label if those fit the labels clearly better than ``bins``, or None.

    ``shares`` holds each frame's probabilities of the bins.
    """
    weights = shares.sum(axis=0)
    learned = (angles @ shares + angles.mean()) / (weights + 1)
    own, better = (abs(correlation(shares @ each, angles)) for each in (np.array(bins), learned))
    return np.round(learned, 2).tolist() if better > np.nan_to_num(own) + _CLEAR_GAIN else None


def _find(outputs: Mapping[str, Array], given: str | None) -> tuple[str, list[int]] | None:
    """Resolve ``given`` to an output and its indices. A name may hold a colon, as in TensorFlow."""
    singles = _single_values(outputs)
    if given is None and len(outputs) == 1:
        (given,) = outputs
    if given is None:
        return None
    if given in singles:
        return singles[given]
    if given.isdecimal() and int(given) < len(singles):
        return list(singles.values())[int(given)]
    if given in outputs:
        return given, list(range(outputs[given].shape[1]))
    if (span := re.fullmatch(r"(.+):(\d+)-(\d+)", given)) and span[1] in outputs:
        first, last = int(span[2]), int(span[3])
        if first <= last < outputs[span[1]].shape[1]:
            return span[1], list(range(first, last + 1))
    return None


def _single_values(outputs: Mapping[str, Array]) -> dict[str, tuple[str, list[int]]]:
    return {
        name if values.shape[1] == 1 else f"{name}:{index}": (name, [index])
        for name, values in outputs.items()
        for index in range(min(values.shape[1], _MOST_CHOICES))
    }


def _are_probabilities(values: Array) -> bool:
    return bool((values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=_ROUNDING))


def _are_bins(values: Array) -> bool:
    """Return whether the values come from a softmax or log-softmax. Logits cannot be recognised."""
    are_logarithms = np.allclose(logsumexp(values, axis=1), 0, atol=_ROUNDING)
    return values.shape[1] >= _FEWEST_BINS and (_are_probabilities(values) or are_logarithms)


def _choose_again(problem: str, outputs: Mapping[str, Array]) -> IcnlmError:
    binned = {name: values for name, values in outputs.items() if _are_bins(values)}
    plain = {name: values for name, values in outputs.items() if name not in binned}
    choices = [f"{name} ({values.shape[1]} bins)" for name, values in binned.items()]
    choices += _single_values(plain)
    listed = ", ".join(choices[:8]) + (", ..." if len(choices) > 8 else "")
    remedy = f"name the steering with --steering-output, from {listed}"
    if any(values.shape[1] >= _FEWEST_BINS for values in plain.values()):
        remedy += (
            "; or if an output holds the logits of bins, name it and give --steering-bins -1 1"
        )
    return IcnlmError(f"{problem}; {remedy}")
