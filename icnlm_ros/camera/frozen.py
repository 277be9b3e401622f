"""Signs that a camera has frozen."""

import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array

_PICTURES_KEPT = 32  # the most buffers that a V4L2 driver can have


@dataclass
class _Picture:
    sample: int  # the checksum of the network's input
    whole: int | None  # that of all its pixels, which is worked out only once the sample repeats
    repeats: int = 0


class RepeatCounter:
    """A live sensor's noise changes some pixel, even when the car stands still."""

    def __init__(self) -> None:
        self._pictures: deque[_Picture] = deque(maxlen=_PICTURES_KEPT)  # the latest is last
        self._latest_pixels: Callable[[], Array] | None = None
        self._in_a_row = 0

    def count(self, sample: Array, pixels: Callable[[], Array]) -> int:
        """How often this picture has come again, or how many old ones in a row if that is more.

        ``pixels`` gives all that ``sample`` was taken from. It is called only if it is needed.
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
        self._in_a_row = self._in_a_row + 1 if earlier else 0
        return max(picture.repeats, self._in_a_row)


def _checksum(pixels: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels).data)
