"""Cropping of a frame to the region that the model's own camera showed."""

import math
from collections.abc import Sequence

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.shortcut import Deferred, Source
from icnlm_ros.errors import IcnlmError

WHOLE = (0.0, 1.0, 0.0, 1.0)  # top, bottom, left, right, as fractions of the frame


def check_region(name: str, region: Sequence[float]) -> None:
    if len(region) != 4 or not (
        0 <= region[0] < region[1] <= 1 and 0 <= region[2] < region[3] <= 1
    ):
        raise IcnlmError(
            f"{name} must be top < bottom and left < right, each from 0 to 1, not {list(region)}"
        )


def cut_out(source: Source, region: Sequence[float]) -> Source:
    """Crop the frame to the region, keeping at least one pixel. Plain 8-bit is not copied."""
    if tuple(region) == WHOLE:
        return source
    top, bottom, left, right = region
    rows, columns = _span(top, bottom, source.height), _span(left, right, source.width)

    def cut(frame: Frame) -> Frame:
        frame = frame.resizable()
        return Frame(frame.pixels[rows, columns], frame.layout)

    if isinstance(source, Frame):
        return cut(source)
    return Deferred(
        columns.stop - columns.start,
        rows.stop - rows.start,
        lambda: cut(source.whole()),
        lambda spare: source.reduced(spare).part(region),
    )


def centred(frame_ratio: float, wanted_ratio: float) -> list[float]:
    """Return the largest centred region of the wanted aspect ratio, to three decimals."""
    height, width = min(frame_ratio / wanted_ratio, 1.0), min(wanted_ratio / frame_ratio, 1.0)
    return [round((1 + side * size) / 2, 3) for size in (height, width) for side in (-1, 1)]


def _span(first: float, last: float, size: int) -> slice:
    start = min(math.floor(first * size + 0.5), size - 1)
    return slice(start, max(math.floor(last * size + 0.5), start + 1))
