"""Which moment of a signal each frame shows, whatever the two topics' stamps do.

Stamps are the better times while both topics share a clock, since they leave out each message's
way to the recorder. The recorder's clock tells whether they do, and stands in where they do not.
"""

from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array, stamp_to_nanoseconds
from icnlm_ros.training.data.drives.signals.signal import Raw, Signal

_JITTER = NANOSECONDS // 10  # a larger step back, or change in the lag, is the clock's doing
_NOTABLE_LAG = NANOSECONDS // 5
_LONGEST_LATENCY = 5 * NANOSECONDS  # a larger lag is another clock
_LONGEST_UNSTAMPED = NANOSECONDS  # the same, where one topic has only the recorder's times
_WINDOW = 2 * NANOSECONDS  # at each end of the bag, in which the lag is measured
_MOST_RESTARTS = 0.01  # of the messages; with more steps back, they were written in any order


def stamp_of(message: Any) -> int:
    """A message's own stamp; 0 if it has none."""
    holder = getattr(message, "header", message)
    stamp = getattr(holder, "stamp", None) or getattr(holder, "timestamp", None)
    return stamp_to_nanoseconds(stamp) if hasattr(stamp, "nanosec") else 0


class Times(NamedTuple):
    """A topic's messages in the order of writing. A stamp of 0 is none."""

    topic: str
    recorded: Array
    stamps: Array

    @classmethod
    def of(cls, topic: str, rows: list[tuple[int, int]]) -> "Times":
        """From each message's log time and stamp."""
        recorded, stamps = np.array(rows, np.int64).reshape(-1, 2).T
        return cls(topic, recorded, stamps)

    @property
    def is_shuffled(self) -> bool:
        back = np.count_nonzero(np.diff(self.recorded) < 0)
        return bool(back > max(3, _MOST_RESTARTS * len(self.recorded)))

    @property
    def is_stamped(self) -> bool:
        """Whether most messages have a stamp, and not all the same."""
        stamps = self.stamps[self.stamps != 0]
        return 2 * len(stamps) > len(self.stamps) and (len(stamps) == 1 or bool(np.ptp(stamps)))

    def take(self, rows: Array) -> "Times":
        return Times(self.topic, self.recorded[rows], self.stamps[rows])

    def own_times(self) -> Array:
        """The stamps. From one that is missing or stands still, the recorder's clock goes on."""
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
    """A stamp of its own for each frame. After a jump back they go on from where they were."""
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
    """The signal for ``frame_stamps``, and what was found. ``clock`` is the user's choice."""
    if frames is None or not len(values) or not len(frames.stamps):
        return Raw(times.topic, Signal(times.own_times(), values), published=True), []
    stamps, findings = frame_stamps(frames), []
    frames, times, doubled = _untangle(frames, times)
    if doubled.any():
        findings.append(
            f"the recorder's clock went back, so {doubled.sum()} frames cannot be matched with "
            f"{times.topic}; split the bag there"
        )
    rows = np.argsort(times.recorded, kind="stable")
    rows = rows[~_stale_copies(times.take(rows), values[rows])]
    times, values = times.take(rows), values[rows]
    latency = 0 if clock == "recorder" else None
    if clock == "auto":
        latency, finding = _judge(frames, times)
        findings += filter(None, [finding])
    if latency is None:
        moments, signal = frames.own_times(), Signal(times.own_times(), values)
    else:
        moments, signal = frames.recorded - latency, Signal(times.recorded, values)
    moments = np.where(doubled, -1, moments)
    raw = Raw(
        times.topic, signal, stamps, None if np.array_equal(moments, stamps) else moments, True
    )
    return raw, [*findings, *frames.findings(), *times.findings()]


def _stale_copies(times: Times, values: Array) -> Array:
    """Messages that repeat a stamp while the value stands still too: one sample, sent again."""
    fresh = (np.diff(times.stamps, prepend=0) != 0) | (times.stamps == 0) | (not times.is_stamped)
    runs = np.cumsum(fresh) - 1
    changed = np.bincount(runs, values != values[fresh][runs]) > 0
    return ~fresh & ~changed[runs]


def _untangle(frames: Times, times: Times) -> tuple[Times, Times, Array]:
    """Both with a recorder's clock that only goes forward, and the frames that stay in doubt."""
    doubled = np.zeros(len(frames.recorded), bool)
    if frames.is_shuffled or times.is_shuffled:
        return frames, times, doubled
    parts = [np.split(t.recorded, _steps_back(t.recorded) + 1) for t in (frames, times)]
    if len(parts[0]) != len(parts[1]):
        for laps in parts:
            passes = sum((lap[0] <= frames.recorded) & (frames.recorded <= lap[-1]) for lap in laps)
            doubled |= passes > 1
        return frames, times, doubled
    for lap in range(1, len(parts[0])):
        shift = max(p[lap - 1][-1] for p in parts) - min(p[lap][0] for p in parts) + NANOSECONDS
        for laps in parts:
            laps[lap] = laps[lap] + shift
    frame_times, signal_times = map(np.concatenate, parts)
    return frames._replace(recorded=frame_times), times._replace(recorded=signal_times), doubled


def _steps_back(times: Array) -> Array:
    return np.flatnonzero(np.diff(times) < -_JITTER)


def _judge(frames: Times, times: Times) -> tuple[int | None, str]:
    """The frames' latency if the recorder's clock must be used, or None; and the reason."""
    own, other = frames.own_times(), times.own_times()
    recorded_along = (times.recorded[0] <= frames.recorded) & (
        frames.recorded <= times.recorded[-1]
    )
    stamped_along = (other.min() <= own) & (own <= other.max())
    both = f"{frames.topic} and {times.topic}"
    if not recorded_along.any() and not stamped_along.any():
        return None, f"the time ranges of {both} do not overlap, by their stamps or as recorded"
    if 2 * recorded_along.sum() < stamped_along.sum() or not np.ptp(times.recorded):
        return None, ""  # a converter wrote them, one after the other

    moments = frames.recorded[recorded_along]
    lags = np.interp(moments, times.recorded, other) - own[recorded_along]
    lag, change = float(np.median(lags)), _change(moments, lags)
    late, early = (frames, times) if lag > 0 else (times, frames)
    lagging = f"the stamps of {late.topic} lag those of {early.topic} by {_seconds(lag)}"
    longest = _LONGEST_LATENCY if frames.is_stamped and times.is_stamped else _LONGEST_UNSTAMPED
    # Where the later topic keeps up with the recorder, the other's stamps lie in the future.
    is_latency = abs(np.median(late.recorded - late.own_times())) > _JITTER
    if jumping := [t.topic for t in (frames, times) if len(_steps_back(t.own_times()))]:
        fault = f"the stamps of {' and '.join(jumping)} jump back"
    elif change:
        fault = f"the stamps of {both} drift or jump apart, by {_seconds(change)} or more"
    elif abs(lag) <= _NOTABLE_LAG:
        return None, ""
    elif abs(lag) <= longest and is_latency and stamped_along.any():
        return None, (
            f"{lagging}; that is taken as its latency, and if its clock is off instead, "
            "give --clock recorder"
        )
    else:
        fault = lagging
    latency = round(lag) if 0 < lag <= _NOTABLE_LAG and not change else 0
    return latency, f"{fault}, so they are matched by the recorder's clock (--clock)"


def _change(moments: Array, lags: Array) -> float:
    """How far the lags at the two ends lie apart, or 0. A burst of late messages is no change."""
    first, last = moments.min(), moments.max()
    window = min(_WINDOW, (last - first) // 4)
    start = np.quantile(lags[moments <= first + window], [0.1, 0.9])
    end = np.quantile(lags[moments >= last - window], [0.1, 0.9])
    gap = float(max(start[0] - end[1], end[0] - start[1]))
    return gap if gap > _JITTER else 0.0


def _seconds(nanoseconds: float) -> str:
    return f"{abs(nanoseconds) / NANOSECONDS:.2f} s"
