"""Tracking corners between pairs of frames in a drive."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.shortcut import settle
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.prediction import BadFrameError
from icnlm_ros.training.data.drives.drive import Drive, Unread, attempt
from icnlm_ros.training.data.frames.cache_entry import cached_arrays

_SAMPLE_DRIVES = 6
_LONGEST_SPAN = 0.27  # [s] between a pair's frames
_MOST_FRAMES_A_PAIR = 10  # limits the reading if the car stands still
_CACHE_VERSION = 1  # raise it when a drive's pairs would change


class Pairs(NamedTuple):
    """The pairs of frames in which the scene moves. Lengths are pixels at ``motion.WIDTH``."""

    stamps: Array  # halfway between the two frames
    spans: Array  # [s]
    heights: Array  # of the frames
    places: Array  # (pairs, corners, 2), the tracks' midpoints, padded with NaN
    flow: Array

    def take(self, rows: Array | slice) -> "Pairs":
        return Pairs(*(each[rows] for each in self))


def sample_drives(drives: Sequence[Drive]) -> list[Drive]:
    """Return a few drives, from as many different recordings as possible."""
    by_route = defaultdict(list)
    for drive in drives:
        by_route[drive.route].append(drive)
    routes = list(by_route.values())[:: max(-(-len(by_route) // _SAMPLE_DRIVES), 1)]
    in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*routes)))
    return list(itertools.islice(in_turn, _SAMPLE_DRIVES))


def pairs_of(drive: Drive, span: float, most: int, cache: Path | None = None) -> Pairs:
    """Track up to ``most`` pairs from the drive's start, each at least ``span`` seconds long.

    The result is cached until the drive's files or settings change.
    """

    def compute() -> dict[str, Array]:
        return track(drive.unread_frames(), [(span, most)])[0]._asdict()

    key = _CACHE_VERSION, "pairs", span, most
    return Pairs(**cached_arrays("pairs.npz", compute, drive, cache, *key))


def track(frames: Iterable[tuple[int, Unread]], wanted: Sequence[tuple[float, int]]) -> list[Pairs]:
    """Track the pairs for each (span, most) in one pass, decoding only the frames that are used."""
    trackers = [_Tracker(*each) for each in wanted]
    for stamp, each in frames:
        waiting = [tracker for tracker in trackers if tracker.wants(stamp)]
        if waiting and (detail := _detail(each)) is not None:
            for tracker in waiting:
                tracker.add(stamp, detail)
        if all(tracker.is_done for tracker in trackers):
            break
    return [tracker.pairs() for tracker in trackers]


class _Tracker:
    def __init__(self, span: float, most: int) -> None:
        self._span, self._most, self._frames = span, most, 0
        self._last: tuple[int, Array] | None = None
        self._found: list[tuple[int, float, int, Array, Array]] = []

    @property
    def is_done(self) -> bool:
        return len(self._found) >= self._most or self._frames >= _MOST_FRAMES_A_PAIR * self._most

    def wants(self, stamp: int) -> bool:
        too_soon = self._last and 0 <= stamp - self._last[0] < self._span * NANOSECONDS
        return not (too_soon or self.is_done)

    def add(self, stamp: int, detail: Array) -> None:
        (began, first), self._last = self._last or (stamp, detail), (stamp, detail)
        self._frames += 1
        span = (stamp - began) / NANOSECONDS
        if first.shape == detail.shape and 0 < span <= _LONGEST_SPAN:
            places, flow = motion.track(first, detail)
            if np.count_nonzero(np.hypot(*flow.T) > motion.STILL) >= motion.FEWEST_CORNERS:
                self._found.append(((began + stamp) // 2, span, len(first), places, flow))

    def pairs(self) -> Pairs:
        corners = np.full((2, len(self._found), motion.CORNERS, 2), np.nan, np.float32)
        for row, (*_, places, flow) in enumerate(self._found):
            corners[:, row, : len(places)] = places, flow
        stamps, spans, heights = ([pair[column] for pair in self._found] for column in range(3))
        return Pairs(np.array(stamps, np.int64), np.array(spans), np.array(heights), *corners)


def _detail(source: Unread) -> Array | None:
    picture = source if isinstance(source, BadFrameError) else attempt(settle, source)
    if not isinstance(picture, Frame):
        return None
    height = np.clip(motion.WIDTH * picture.height / picture.width, 32, 2 * motion.WIDTH)
    small = cv2.resize(picture.rgb(), (motion.WIDTH, int(height)), interpolation=cv2.INTER_AREA)
    return motion.detail(Frame(small))
