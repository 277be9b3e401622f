"""Rate, drops and latency of a camera's frames, for the diagnostics."""

import math
import statistics
from collections import deque
from typing import NamedTuple

_RATE_WINDOW = 2.0  # [s]
_LONGEST_DROP = 2.0  # [s] a longer gap is a pause or a jump
_SHORTEST_PERIOD = 0.004  # [s] sequence numbers that rise faster are another publisher's
_LOSS_WINDOW = 5.0  # [s]
_FEWEST_LOST = 5  # in that window; fewer are not reported


class _Answer(NamedTuple):
    done: float
    latency: float
    dropped: int  # the frames that were lost just before this one


class FrameStatistics:
    """Counts drops from gaps in the sequence numbers, since DDS discards old frames silently.

    Without sequence numbers it uses gaps in the stamps, which a camera that slows down leaves too.
    """

    def __init__(self) -> None:
        self._frames = 0
        self._bad_frames = 0
        self._dropped = 0
        self._stamp = math.nan
        self._number: int | None = None
        self._gaps: deque[float] = deque(maxlen=200)
        self._recent: deque[_Answer] = deque(maxlen=500)
        self._period = 0.0

    @property
    def is_counted(self) -> bool:
        """Return whether the drops are exact, because they come from sequence numbers."""
        return self._number is not None

    def add(
        self, now: float, latency: float, stamp: float, good: bool, number: int | None = None
    ) -> None:
        """Count one answered frame, with its processing time and its sequence number."""
        self._frames += 1
        self._bad_frames += not good
        gap, dropped = stamp - self._stamp, 0
        if number is None:
            dropped = self._missing_stamps(gap)
        elif self._number is not None:
            waited = now - self._recent[-1].done
            dropped = self._missing_counts(gap if gap > 0 else waited, number - self._number)
        self._stamp, self._number = stamp, number
        self._dropped += dropped
        self._recent.append(_Answer(now, latency, dropped))

    def lost_share(self, now: float) -> float:
        """Return the fraction of the camera's recent frames that were lost."""
        recent = self._within(now, _LOSS_WINDOW)
        lost = sum(answer.dropped for answer in recent)
        return lost / (lost + len(recent)) if lost >= _FEWEST_LOST else 0.0

    def is_overloaded(self, now: float) -> bool:
        """Return whether the median latency exceeds 60% of the camera's period."""
        latencies = [answer.latency for answer in self._within(now, _LOSS_WINDOW)]
        return bool(latencies) and statistics.median(latencies) > 0.6 * self._period

    def report(self, now: float) -> dict[str, float]:
        recent = self._within(now, _RATE_WINDOW)
        latencies = [1000 * answer.latency for answer in recent] or [0.0]
        rate = (len(recent) - 1) / (recent[-1].done - recent[0].done) if len(recent) > 1 else 0.0
        return {
            "rate_hz": round(rate, 1),
            "frames": self._frames,
            "dropped_frames": self._dropped,
            "bad_frames": self._bad_frames,
            "latency_median_ms": round(statistics.median(latencies), 2),
            "latency_max_ms": round(max(latencies), 2),
        }

    def _missing_counts(self, gap: float, sent: int) -> int:
        if sent < 1 or not sent * _SHORTEST_PERIOD <= gap < _LONGEST_DROP:
            return 0
        self._note_period(gap / sent)
        return sent - 1

    def _missing_stamps(self, gap: float) -> int:
        if not 0 < gap < _LONGEST_DROP:
            return 0
        self._note_period(gap)
        return max(int(gap / self._period + 0.25) - 1, 0)

    def _note_period(self, gap: float) -> None:
        self._gaps.append(gap)
        if len(self._gaps) < 20 or self._frames % 20 == 0:
            # A low quantile: drops only ever lengthen a gap, but jitter also shortens one.
            self._period = sorted(self._gaps)[len(self._gaps) // 10]

    def _within(self, now: float, seconds: float) -> list[_Answer]:
        return [answer for answer in self._recent if now - answer.done < seconds]
