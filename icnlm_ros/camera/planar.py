"""Reading planar YUV images, in which the chroma planes follow the luma plane."""

import cv2
import numpy as np

from icnlm_ros.camera.frame import Frame, undecodable
from icnlm_ros.camera.shortcut import YUV_TO_RGB, Deferred, Planes
from icnlm_ros.common.units import Array

# The number of rows in all planes together, for every two rows of the picture.
_ROWS = {"nv12": 3, "nv21": 3, "i420": 3, "nv16": 4, "nv24": 6}
ENCODINGS = tuple(_ROWS)
_ROW_ALIGNMENTS = (16, 32, 64)  # hardware pads a plane's height to a multiple of one of these


def read(data: Array, encoding: str, width: int, height: int, step: int) -> Deferred:
    height, stride = _shape(data.size, _ROWS[encoding], width, height, step)
    if stride < width or data.size < stride * height * _ROWS[encoding] // 2:
        raise undecodable(f"{data.size} bytes cannot hold {width}x{height} {encoding} pixels")
    if encoding != "nv24" and (width % 2 or height % 2):
        raise undecodable(f"{encoding} needs an even size, not {width}x{height}")
    rows = _padded_height(data.size, _ROWS[encoding], height, stride)
    luma, colours = _plane(data, height, width, stride), data[rows * stride :]
    if encoding == "i420":
        starts = (colours, colours[rows * stride // 4 :])
        chroma = [_plane(each, height // 2, width // 2, stride // 2) for each in starts]
    else:
        lines = height if encoding in ("nv16", "nv24") else height // 2
        across = 2 if encoding == "nv24" else 1
        chroma = [_plane(colours, lines, across * width, across * stride).reshape(lines, -1, 2)]
    planes = Planes((luma, *chroma), (0, 2, 1) if encoding == "nv21" else (0, 1, 2), YUV_TO_RGB)
    return Deferred(width, height, lambda: _convert(encoding, luma, chroma), lambda _: planes)


def _convert(encoding: str, luma: Array, chroma: list[Array]) -> Frame:
    if encoding == "nv24":
        return Frame(cv2.transform(np.dstack([luma, *chroma]), YUV_TO_RGB))
    pairs = (np.dstack(chroma) if encoding == "i420" else chroma[0]).reshape(-1, luma.shape[1])
    if encoding == "nv16":
        return Frame(np.dstack([luma, pairs]), "yuyv")
    code = cv2.COLOR_YUV2RGB_NV21 if encoding == "nv21" else cv2.COLOR_YUV2RGB_NV12
    return Frame(cv2.cvtColor(np.vstack([luma, pairs]), code))


def _shape(size: int, rows_for_two: int, width: int, height: int, step: int) -> tuple[int, int]:
    """Return the picture's true height and its row stride in bytes.

    An Image is meant to hold height x step bytes, so some drivers count the chroma into the step,
    and others into the height.
    """
    if 2 * size >= rows_for_two * height * step:
        return height, step
    if 2 * step >= rows_for_two * width:
        return height, 2 * step // rows_for_two
    if 2 * height % rows_for_two == 0:
        return 2 * height // rows_for_two, step
    return height, step


def _padded_height(size: int, rows_for_two: int, height: int, stride: int) -> int:
    """Return the row at which the chroma begins: 1080 rows often lie in a plane of 1088."""
    padded = (-(-height // alignment) * alignment for alignment in _ROW_ALIGNMENTS)
    return next((rows for rows in padded if 2 * size == rows_for_two * rows * stride), height)


def _plane(data: Array, rows: int, columns: int, stride: int) -> Array:
    return data[: rows * stride].reshape(rows, stride)[:, :columns]
