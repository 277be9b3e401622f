"""Reading a JPEG's header, and detecting lost data, which the decoder would fill with grey.

libjpeg's warnings cannot serve: it reports only the first, and some cameras cause a harmless one in
every frame.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array

START, _END = b"\xff\xd8", b"\xff\xd9"
_SEGMENT = re.compile(rb"\xff+([^\xff])(..)", re.DOTALL)
_RESTART = re.compile(rb"\xff([\xd0-\xd7])")
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_BASELINE, _SCAN, _RESTART_INTERVAL, _EXIF = 0xC0, 0xDA, 0xDD, 0xE1
_GREY = 128  # the level of a block whose data is missing
_FILLER = bytes(range(1, 255))


class Header(NamedTuple):
    width: int
    height: int
    scan: int  # the offset of the entropy-coded data
    restarts: int | None  # the number of restart markers in a complete image, if known
    has_exif: bool  # EXIF may rotate the picture


def read_header(data: bytes) -> Header | None:
    """Parse the segments up to the first scan. Return None if they are broken or truncated."""
    position, frame, baseline, interval = len(START), b"", False, 0
    has_exif = False
    while segment := _SEGMENT.match(data, position):
        marker, position = segment[1][0], segment.start(2) + _number(segment[2])
        content = data[segment.end() : position]
        if marker in _FRAME_MARKERS:
            frame, baseline = content, marker == _BASELINE
        elif marker == _EXIF:
            has_exif = True
        elif marker == _RESTART_INTERVAL:
            interval = _number(content)
        elif marker == _SCAN and frame:
            height, width, samplings = _number(frame[1:3]), _number(frame[3:5]), frame[7::3]
            one_scan = baseline and content[:1] == frame[5:6]
            known = interval and one_scan and samplings
            restarts = (_count_units(width, height, samplings) - 1) // interval if known else None
            return Header(width, height, position, restarts, has_exif)
    return None


def is_torn(data: bytes, header: Header, pixels: Array, decode: Callable[[bytes], Array]) -> bool:
    """Return whether the JPEG has lost data. ``pixels`` is the result of ``decode(data)``."""
    if data.rfind(_END, header.scan) < 0:
        return True
    if header.restarts is not None:
        markers = _RESTART.findall(data, header.scan, data.find(_END, header.scan))
        if len(markers) < header.restarts:
            return True
    # Data that ends early leaves the last block grey, in whichever corner EXIF has turned it to.
    if not any((pixels[row, column] == _GREY).all() for row in (0, -1) for column in (0, -1)):
        return False
    if data.find(bytes([0xFF, _SCAN]), header.scan) >= 0:  # the first of several scans is whole
        return False
    # A complete image may be grey there too, but appended data does not change it. An end marker
    # after the filler would make the decoder print that the data is corrupt.
    return not np.array_equal(decode(data[: data.find(_END, header.scan)] + _FILLER), pixels)


def _count_units(width: int, height: int, samplings: bytes) -> int:
    """Count the minimum coded units. A sampling byte holds the blocks across, then down."""
    across = down = 1
    if len(samplings) > 1:
        across = max(across, *(each >> 4 for each in samplings))
        down = max(down, *(each & 15 for each in samplings))
    return -(-width // (8 * across)) * -(-height // (8 * down))


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
