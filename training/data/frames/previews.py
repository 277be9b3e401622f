"""Small pictures of the whole frame, which spare a report from decoding a drive again."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from icnlm_ros.camera.preprocessing import shrunk_whole
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.prediction import BadFrameError
from icnlm_ros.training.data.drives.drive import Unread

_PERIOD = 0.5  # [s]
_WIDTH, _QUALITY = 240, 75


def preview(picture: Unread) -> bytes:
    """Return a small JPEG of the frame, or nothing if it cannot be decoded."""
    if isinstance(picture, BadFrameError):
        return b""
    height = min(math.ceil(_WIDTH * picture.height / picture.width), _WIDTH)
    try:
        bgr = cv2.cvtColor(shrunk_whole(picture, _WIDTH, height), cv2.COLOR_RGB2BGR)
    except BadFrameError:
        return b""
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()


class PreviewWriter:
    """Stores a preview twice a second, and whenever the frames' status changes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._stamp, self._status = stream, 0, -1
        self.sizes: list[int] = []  # in bytes, one for each frame

    def add(self, picture: Unread, stamp: int, status: int) -> None:
        is_due = abs(stamp - self._stamp) >= _PERIOD * NANOSECONDS or status != self._status
        if status and is_due:  # a frame that was passed over has no status
            self._stamp, self._status = stamp, status
            self.sizes.append(self._stream.write(preview(picture)))
        else:
            self.sizes.append(0)


def read_previews(
    path: Path, sizes: Array, status: Array, wanted: Iterable[int]
) -> dict[int, bytes]:
    """Return the nearest preview for each wanted frame, among the frames that have its status."""
    found, starts = {}, np.cumsum(sizes) - sizes
    with path.open("rb") as stream:
        for index in wanted:
            alike = np.flatnonzero((sizes > 0) & ((status == status[index]) | (not status[index])))
            if len(alike):
                stream.seek(starts[nearest := alike[np.abs(alike - index).argmin()]])
                found[index] = stream.read(sizes[nearest])
    return found
