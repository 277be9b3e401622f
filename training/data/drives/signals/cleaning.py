"""Removing implausible samples from a signal. Each step notes what it finds."""

from collections.abc import Callable

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import MissingOptionError
from icnlm_ros.training.data.drives.signals.signal import LONGEST_GAP, Raw, Signal

Note = Callable[[str], None]

MOST_GLITCHES = 0.2  # of the samples; with more, the unit is wrong
_NOTABLE_GAPS = 0.1  # of the frames
_QUICK = 0.15 * NANOSECONDS  # a value that is sent only on change is held for longer
_RETURN = 0.2  # of a jump; a signal that ends so near its start has come back
_TAKING_TURNS, _ALTERNATING = 0.03, 0.25  # of the samples
_FEWEST_TURNS = 10
_SQUEEZED = 1.5  # median steps; a sample whose neighbours are closer together is an extra one


def without_impossible(
    signal: Signal, impossible: Array, what: str, remedy: str, note: Note
) -> Signal:
    """Drop impossible samples, or refuse many if there is a remedy. ``what`` names the signal."""
    if not (count := np.count_nonzero(impossible)):
        return signal
    found = f"{count} values of {what} are impossible, such as {signal.values[impossible][0]:g}"
    if count > MOST_GLITCHES * np.isfinite(signal.values).sum() and remedy:
        raise MissingOptionError(f"{found}; {remedy}")
    note(f"{found}, and are left out")
    return signal.without(impossible)


def spikes(signal: Signal, least: float) -> tuple[Array, Array]:
    """Mark samples that jump by over ``least`` and reverse at once, and those that also return."""
    steps, quick = np.diff(signal.values), np.diff(signal.stamps) < _QUICK
    jump = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
    turning, returning = np.zeros((2, len(signal.values)), bool)
    turning[1:-1] = quick[:-1] & quick[1:] & (steps[:-1] * steps[1:] < 0) & (jump > least)
    returning[1:-1] = turning[1:-1] & (np.abs(steps[:-1] + steps[1:]) < _RETURN * jump)
    return turning, returning


def without_second_source(raw: Raw, least: float, note: Note) -> Raw:
    """Drop the samples where two publishers alternate, since the car may have obeyed either.

    Noise reverses as often, but seldom returns to its earlier value. A tapped key does return,
    but its samples keep the topic's rate. ``least`` is the smallest jump that counts.
    """
    signal = raw.signal
    turning, returning = spikes(signal, least)
    if len(signal.stamps) > 2 and returning.mean() < _ALTERNATING:
        pairs = signal.stamps[2:] - signal.stamps[:-2]
        returning[1:-1] &= pairs < _SQUEEZED * np.median(np.diff(signal.stamps))
    needed = max(_FEWEST_TURNS, _TAKING_TURNS * len(turning), turning.sum() / 2)
    if not raw.published or returning.sum() < needed:
        return raw
    times = signal.stamps[returning]
    first, last = (np.searchsorted(times, signal.stamps + s * LONGEST_GAP) for s in (-1, 1))
    note(
        f"{raw.source} jumps between two sources in {np.mean(last > first):.0%} of its messages, "
        "so those are left out; name the topic that alone reaches the car as --steering"
    )
    return raw._replace(signal=signal.without(last > first))


def note_gaps(raw: Raw, remedy: str, note: Note) -> None:
    """Add a note if many frames lie in gaps between the signal's samples."""
    stamps, moments = raw.signal.stamps, raw.frames if raw.moments is None else raw.moments
    if moments is None or raw.signal.hold or not len(moments):
        return
    lost = np.isnan(Signal(stamps, np.zeros(len(stamps))).at(moments))
    between = lost & (moments > stamps.min(initial=2**62)) & (moments < stamps.max(initial=0))
    if between.mean() > _NOTABLE_GAPS:
        note(
            f"{between.sum()} of {len(moments)} frames lie in gaps of over "
            f"{LONGEST_GAP / NANOSECONDS:g} s between the stamps of {raw.source}; {remedy}"
        )
