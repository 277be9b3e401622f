"""Signs of a frozen camera: pixels that repeat exactly, and an image that does not change."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from icnlm_ros.camera.frame import Frame
from icnlm_ros.common.sequence import JITTER, SequenceClock
from icnlm_ros.common.units import Array

_PICTURES_KEPT = 32  # the most buffers that a V4L2 driver can have
_CHECKSUMS_KEPT = 2**16  # enough to notice a loop of 20,000 frames

_LONGEST_GLITCH = 0.5  # [s] of garbled frames that a still period may contain
_SHORTEST_STILLNESS = 0.25 - JITTER  # [s] shorter ones are reported as 0
# A frame that is an odd multiple of this size is sampled at single pixels, and a cell still has 25.
SAMPLE_SIZE = (160, 120)
_CELLS = (32, 24)  # across and down; each averages the noise of many pixels away
_LEAST_CHANGE, _SURE_CHANGE = 2.0, 8.0  # [grey levels] the range of a cell's change threshold
_NOISE_MARGIN = 6.0  # times the median change, which is 4 standard deviations
_OVERLAY_ROWS = 6  # the rows that change most may hold a clock or a frame counter
_FEWEST_CELLS = 4


@dataclass
class _Picture:
    sample: int  # the checksum of the network's input
    whole: int | None  # the checksum of all pixels, computed only once the sample repeats
    repeats: int = 0


class RepeatCounter:
    """Counts exact repeats. A live sensor's noise changes some pixel even at a standstill."""

    def __init__(self) -> None:
        self._pictures: deque[_Picture] = deque(maxlen=_PICTURES_KEPT)  # the latest is last
        self._latest_pixels: Callable[[], Array] | None = None
        self._in_a_row = 0
        self._older = np.zeros(_CHECKSUMS_KEPT, np.uint32)  # a hash table of samples' checksums

    def count(self, sample: Array, pixels: Callable[[], Array]) -> int:
        """Return the larger of this image's repeats and the run of previously seen images.

        ``pixels`` returns the whole image that ``sample`` was taken from, and is called on demand.
        """
        picture = _Picture(_checksum(sample), None)
        if alike := [each for each in self._pictures if each.sample == picture.sample]:
            picture.whole = _checksum(pixels())
            if alike[-1] is self._pictures[-1] and alike[-1].whole is None and self._latest_pixels:
                alike[-1].whole = _checksum(self._latest_pixels())
        # The pixels of older frames are gone, so for those the sample must do.
        if earlier := next((each for each in alike if each.whole in (None, picture.whole)), None):
            self._pictures.remove(earlier)
            picture.repeats = earlier.repeats + 1
        self._pictures.append(picture)
        self._latest_pixels = pixels
        slot = picture.sample % _CHECKSUMS_KEPT
        is_old = earlier or (not alike and self._older[slot] == picture.sample)
        self._older[slot] = picture.sample
        self._in_a_row = self._in_a_row + 1 if is_old else 0
        return max(picture.repeats, self._in_a_row)


def _checksum(pixels: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels).data)


@dataclass(eq=False)
class _Thumbnail:
    cells: Array
    repeated: float = -math.inf  # when it was last repeated
    still_since: float = 0.0  # when the last new image before that repeat arrived


class StillnessWatcher:
    """Measures how long a camera has shown only images that match recent ones.

    That is a fault only if the car moves, which the supervisor decides. Garbled frames in between,
    as from a broken decoder, do not restart the time.
    """

    def __init__(self) -> None:
        self._clock = SequenceClock()
        self._pictures: deque[_Thumbnail] = deque(maxlen=_PICTURES_KEPT)  # the latest is last
        self._waiting: dict[float, Array] = {}  # by their times, and not yet compared
        self._changed, self._repeated, self._still_time = 0.0, -math.inf, 0.0

    def update(self, stamp: int, frame: Frame, at_once: bool) -> float:
        """Return the seconds since a small frame showed something new, or 0 if under 0.25.

        Frames wait to be compared until that could change the result, unless ``at_once`` is set.
        """
        if self._clock.has_passed(stamp):
            return self._still_time
        time = self._clock.advance(stamp)
        grey = cv2.cvtColor(frame.rgb(), cv2.COLOR_RGB2GRAY)
        cells = cv2.resize(grey.astype(np.float32), _CELLS, interpolation=cv2.INTER_AREA).ravel()
        if time:
            self._waiting[time] = cells
        else:
            self._pictures, self._waiting = deque([_Thumbnail(cells)], _PICTURES_KEPT), {}
            self._changed, self._repeated = 0.0, -math.inf
        is_suspect = time - self._repeated <= _LONGEST_GLITCH
        if at_once or is_suspect or time - self._changed >= _SHORTEST_STILLNESS:
            self._compare_waiting(time)
        elapsed = time - self._changed
        self._still_time = elapsed if elapsed >= _SHORTEST_STILLNESS else 0.0
        return self._still_time

    def _compare_waiting(self, now: float) -> None:
        """Compare the queued thumbnails. If the last two are new, skip the earlier ones."""
        waiting, self._waiting = self._waiting, {}
        shown = [*(each.cells for each in self._pictures), *waiting.values()]
        if len(waiting) > 2 and all(_match(shown[-n], shown[:-n]) is None for n in (1, 2)):
            self._pictures.extend(map(_Thumbnail, waiting.values()))
            self._changed = now
            return
        for time, cells in waiting.items():
            if (index := _match(cells, (each.cells for each in self._pictures))) is None:
                self._pictures.append(_Thumbnail(cells))
                self._changed = time
            else:
                self._note_repeat(self._pictures[index], time)

    def _note_repeat(self, picture: _Thumbnail, time: float) -> None:
        if time - picture.repeated <= _LONGEST_GLITCH:
            self._changed = min(self._changed, picture.still_since)
        picture.repeated, picture.still_since, self._repeated = time, self._changed, time
        self._pictures.remove(picture)
        self._pictures.append(picture)


def _match(cells: Array, pictures: Iterable[Array]) -> int | None:
    """Return the index of the last image that differs only by noise, exposure or overlaid text."""
    differences = np.array(list(pictures)) - cells
    changes = np.abs(differences - _medians(differences))
    least = min(max(_NOISE_MARGIN * _medians(changes).min(), _LEAST_CHANGE), _SURE_CHANGE)
    by_row = np.sort((changes > least).reshape(-1, *_CELLS[::-1]).sum(axis=2, dtype=np.uint8))
    alike = np.flatnonzero(by_row[:, :-_OVERLAY_ROWS].sum(axis=1) < _FEWEST_CELLS)
    return int(alike[-1]) if len(alike) else None


def _medians(rows: Array) -> Array:
    """Return each row's median as a column, from every fifth value, which is much faster."""
    some = np.sort(rows[:, ::5])
    return some[:, some.shape[1] // 2, None]
