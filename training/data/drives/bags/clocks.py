"""Matching frames with a signal in time, even if the two topics' clocks differ.

Header stamps are preferred, since they exclude the transport delay. The recorder's clock shows
whether both topics share a clock, and is used instead if they do not.
"""

from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array, stamp_to_nanoseconds
from icnlm_ros.training.data.drives.signals.signal import Raw, Signal

_JITTER = NANOSECONDS // 10  # a larger step back, or change in the lag, is a fault of the clock
_NOTABLE_LAG = NANOSECONDS // 5
_LONGEST_LATENCY = 5 * NANOSECONDS  # a larger lag means that the clocks differ
_LONGEST_UNSTAMPED = NANOSECONDS  # that limit if one topic has no stamps
_WINDOW = 2 * NANOSECONDS  # at each end of the bag, in which the lag is measured
_MOST_RESTARTS = 0.01  # share of backward steps above which a topic counts as shuffled


def stamp_of(message: Any) -> int:
    """Return the message's stamp in nanoseconds, or 0 if it has none."""
    holder = getattr(message, "header", message)
    stamp = getattr(holder, "stamp", None) or getattr(holder, "timestamp", None)
    return stamp_to_nanoseconds(stamp) if hasattr(stamp, "nanosec") else 0


class Times(NamedTuple):
    """A topic's log times and header stamps, in the order of writing. A stamp of 0 is unset."""

    topic: str
    recorded: Array
    stamps: Array

    @classmethod
    def of(cls, topic: str, rows: list[tuple[int, int]]) -> "Times":
        """Build the times from (log time, stamp) pairs."""
        recorded, stamps = np.array(rows, np.int64).reshape(-1, 2).T
        return cls(topic, recorded, stamps)

    @property
    def is_shuffled(self) -> bool:
        back = np.count_nonzero(np.diff(self.recorded) < 0)
        return bool(back > max(3, _MOST_RESTARTS * len(self.recorded)))

    @property
    def is_stamped(self) -> bool:
        """Whether most messages have a stamp, and the stamps are not all equal."""
        stamps = self.stamps[self.stamps != 0]
        return 2 * len(stamps) > len(self.stamps) and (len(stamps) == 1 or bool(np.ptp(stamps)))

    def take(self, rows: Array) -> "Times":
        return Times(self.topic, self.recorded[rows], self.stamps[rows])

    def own_times(self) -> Array:
        """Return the stamps, extrapolating missing or repeated ones by the recorder's clock."""
        if not self.is_stamped:
            return self.recorded
        rows = np.arange(len(self.stamps))
        fresh = (self.stamps != 0) & (np.diff(self.stamps, prepend=0) != 0)
        last = np.maximum.accumulate(np.where(fresh, rows, np.argmax(fresh)))
        return self.stamps[last] + self.recorded - self.recorded[last]

    def findings(self) -> list[str]:
        if not self.is_stamped:
            return [f"{self.topic} has no usable stamps, so it is timed by the recorder's clock"]
        found = []
        if missing := np.count_nonzero(self.stamps == 0):
            found.append(f"{missing} messages on {self.topic} have no stamp")
        held = (self.stamps != 0) & (self.own_times() - self.stamps > _JITTER)
        if held.any():
            found.append(f"{held.sum()} messages on {self.topic} repeat an old stamp")
        return [f"{text}, and are timed by the recorder's clock" for text in found]


def frame_stamps(frames: Times) -> Array:
    """Return a unique stamp for each frame. A jump back is replaced by the median step."""
    times = frames.own_times()
    steps = np.diff(times)
    odd = (steps == 0) | (steps < -_JITTER)
    usual = int(np.median(steps[steps > 0])) if np.any(steps > 0) else _JITTER
    steps[odd] = np.where(steps[odd] == 0, 1, usual)
    stamps = np.cumsum(np.append(times[:1], steps))
    if np.unique(stamps).size < stamps.size:
        stamps = np.maximum.accumulate(stamps) + np.arange(len(stamps))
    return stamps


def for_frames(
    frames: Times | None, times: Times, values: Array, clock: str
) -> tuple[Raw, list[str]]:
    """Match a signal with the frames as --clock says, and return it with notes for the user."""
    if frames is None or not len(values) or not len(frames.stamps):
        return Raw(times.topic, Signal(times.own_times(), values), published=True), []
    stamps, findings = frame_stamps(frames), []
    frames, times, ambiguous = _undo_resets(frames, times)
    if ambiguous.any():
        findings.append(
            f"the recorder's clock went back, so {ambiguous.sum()} frames cannot be matched with "
            f"{times.topic}; split the bag there"
        )
    rows = np.argsort(times.recorded, kind="stable")
    rows = rows[~_stale_copies(times.take(rows), values[rows])]
    times, values = times.take(rows), values[rows]
    latency = 0 if clock == "recorder" else None
    if clock == "auto":
        latency, finding = _choose_clock(frames, times)
        findings += filter(None, [finding])
    if latency is None:
        moments, signal = frames.own_times(), Signal(times.own_times(), values)
    else:
        moments, signal = frames.recorded - latency, Signal(times.recorded, values)
    moments = np.where(ambiguous, -1, moments)
    raw = Raw(
        times.topic, signal, stamps, None if np.array_equal(moments, stamps) else moments, True
    )
    return raw, [*findings, *frames.findings(), *times.findings()]


def _stale_copies(times: Times, values: Array) -> Array:
    """Mark the messages that repeat both stamp and value, and so are one sample sent again."""
    fresh = (np.diff(times.stamps, prepend=0) != 0) | (times.stamps == 0) | (not times.is_stamped)
    runs = np.cumsum(fresh) - 1
    changed = np.bincount(runs, values != values[fresh][runs]) > 0
    return ~fresh & ~changed[runs]


def _undo_resets(frames: Times, times: Times) -> tuple[Times, Times, Array]:
    """Undo resets of the recorder's clock in both topics, and mark the frames left ambiguous."""
    ambiguous = np.zeros(len(frames.recorded), bool)
    if frames.is_shuffled or times.is_shuffled:
        return frames, times, ambiguous
    parts = [np.split(t.recorded, _steps_back(t.recorded) + 1) for t in (frames, times)]
    if len(parts[0]) != len(parts[1]):
        for laps in parts:
            passes = sum((lap[0] <= frames.recorded) & (frames.recorded <= lap[-1]) for lap in laps)
            ambiguous |= passes > 1
        return frames, times, ambiguous
    for lap in range(1, len(parts[0])):
        shift = max(p[lap - 1][-1] for p in parts) - min(p[lap][0] for p in parts) + NANOSECONDS
        for laps in parts:
            laps[lap] = laps[lap] + shift
    frame_times, signal_times = map(np.concatenate, parts)
    return frames._replace(recorded=frame_times), times._replace(recorded=signal_times), ambiguous


def _steps_back(times: Array) -> Array:
    return np.flatnonzero(np.diff(times) < -_JITTER)


def _choose_clock(frames: Times, times: Times) -> tuple[int | None, str]:
    """Choose the clock: return None for stamps, or else the frames' latency; and a note on why."""
    own, other = frames.own_times(), times.own_times()
    recorded_along = (times.recorded[0] <= frames.recorded) & (
        frames.recorded <= times.recorded[-1]
    )
    stamped_along = (other.min() <= own) & (own <= other.max())
    both = f"{frames.topic} and {times.topic}"
    if not recorded_along.any() and not stamped_along.any():
        return None, f"the time ranges of {both} do not overlap, by their stamps or as recorded"
    if 2 * recorded_along.sum() < stamped_along.sum() or not np.ptp(times.recorded):
        return None, ""  # a converter wrote one topic after the other

    moments = frames.recorded[recorded_along]
    lags = np.interp(moments, times.recorded, other) - own[recorded_along]
    lag, drift = float(np.median(lags)), _drift(moments, lags)
    late, early = (frames, times) if lag > 0 else (times, frames)
    lagging = f"the stamps of {late.topic} lag those of {early.topic} by {_seconds(lag)}"
    longest = _LONGEST_LATENCY if frames.is_stamped and times.is_stamped else _LONGEST_UNSTAMPED
    # Where the later topic keeps up with the recorder, the other's stamps lie in the future.
    is_latency = abs(np.median(late.recorded - late.own_times())) > _JITTER
    if jumping := [t.topic for t in (frames, times) if len(_steps_back(t.own_times()))]:
        fault = f"the stamps of {' and '.join(jumping)} jump back"
    elif drift:
        fault = f"the stamps of {both} drift or jump apart, by {_seconds(drift)} or more"
    elif abs(lag) <= _NOTABLE_LAG:
        return None, ""
    elif abs(lag) <= longest and is_latency and stamped_along.any():
        return None, (
            f"{lagging}; that is taken as its latency, and if its clock is off instead, "
            "give --clock recorder"
        )
    else:
        fault = lagging
    latency = round(lag) if 0 < lag <= _NOTABLE_LAG and not drift else 0
    return latency, f"{fault}, so they are matched by the recorder's clock (--clock)"


def _drift(moments: Array, lags: Array) -> float:
    """Return how far the lag drifts from start to end, or 0. Quantiles ignore a late burst."""
    first, last = moments.min(), moments.max()
    window = min(_WINDOW, (last - first) // 4)
    start = np.quantile(lags[moments <= first + window], [0.1, 0.9])
    end = np.quantile(lags[moments >= last - window], [0.1, 0.9])
    gap = float(max(start[0] - end[1], end[0] - start[1]))
    return gap if gap > _JITTER else 0.0


def _seconds(nanoseconds: float) -> str:
    return f"{abs(nanoseconds) / NANOSECONDS:.2f} s"
