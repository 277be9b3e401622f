"""Decoding JPEG, PNG, TIFF, BMP, PNM and WebP data, from a CompressedImage or a file."""

import functools
import re
import struct

import cv2
import numpy as np

from icnlm_ros.camera import jpeg
from icnlm_ros.camera.frame import Frame, check_size, undecodable, unsupported
from icnlm_ros.camera.shortcut import Deferred, Source
from icnlm_ros.common.units import Array

_BAYER = re.compile(r"bayer_(rggb|bggr|gbrg|grbg)")
_VIDEO = re.compile(r"h\.?26[45]|hevc|av1|vp[89]")
_PNM = re.compile(rb"P[2356]" + 2 * rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})(?=[\s#])")
_TIFF_ORDERS = {b"II*\0": "<", b"MM\0*": ">"}
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_SHORT = 256, 257, 3
_TORN = "the JPEG is broken or cut short"
_REDUCTIONS = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
}


def decode(data: bytes, label: str = "") -> Source:
    """Decode an image and apply its EXIF orientation. A plain JPEG is decoded only on demand.

    ``label`` is a CompressedImage's format. image_transport begins it with the encoding before
    compression, which matters only for a Bayer mosaic, since that is compressed as it is.
    """
    label = label.lower()
    if "compresseddepth" in label:
        raise unsupported(f"format {label!r} is a depth image; name the colour camera's topic")
    bayer = _BAYER.match(label)
    flags = cv2.IMREAD_ANYCOLOR if bayer else cv2.IMREAD_COLOR
    layout = "rgb" if "compressed rgb" in label else "bgr"
    if data.startswith(jpeg.START):
        if (header := jpeg.read_header(data)) is None:
            raise undecodable(_TORN)
        check_size(header.width, header.height)
        if not bayer and not header.has_exif:
            return _defer_jpeg(data, header, layout)
        pixels = _decode_jpeg(data, header, flags)
    else:
        check_size(*_declared_size(data, label))
        pixels = _decode(data, flags)
    if bayer and pixels.ndim == 2:
        return Frame(pixels[..., None], bayer[0])
    return Frame(pixels, layout)


def _defer_jpeg(data: bytes, header: jpeg.Header, layout: str) -> Deferred:
    def reduced(max_factor: float) -> Frame:
        fitting = (flags for factor, flags in _REDUCTIONS.items() if factor <= max_factor)
        return Frame(_decode_jpeg(data, header, next(fitting, cv2.IMREAD_COLOR)), layout)

    return Deferred(header.width, header.height, functools.cache(lambda: reduced(1)), reduced)


def _decode(data: bytes, flags: int) -> Array:
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if pixels is None:
        raise undecodable("the image data is broken or cut short")
    return pixels


def _decode_jpeg(data: bytes, header: jpeg.Header, flags: int) -> Array:
    pixels = _decode(data, flags)
    if jpeg.is_torn(data, header, pixels, functools.partial(_decode, flags=flags)):
        raise undecodable(_TORN)
    return pixels


def _declared_size(data: bytes, label: str) -> tuple[int, int]:
    """Read the width and height from the header, so that a huge image is refused undecoded."""
    if data.startswith(b"\x89PNG"):
        return int.from_bytes(data[16:20], "big"), int.from_bytes(data[20:24], "big")
    if data[:4] in _TIFF_ORDERS:
        return _tiff_size(data)
    if data.startswith(b"BM") and len(data) > 26:
        width, height = struct.unpack_from("<HH" if data[14] == 12 else "<ii", data, 18)
        return abs(width), abs(height)
    if size := _PNM.match(data[:1024]):
        return int(size[1]), int(size[2])
    if data.startswith(b"RIFF") and data[8:12] == b"WEBP":
        return _webp_size(data)
    if _VIDEO.search(label):
        raise unsupported(f"format {label!r} is video; have the driver publish JPEG or raw frames")
    raise undecodable("the image data is neither JPEG, PNG, TIFF, BMP, PNM nor WebP")


def _webp_size(data: bytes) -> tuple[int, int]:
    """Read the width and height, which WebP's three chunk types each pack differently."""
    forms = {b"VP8X": (24, 24, 24, 1), b"VP8L": (21, 14, 14, 1), b"VP8 ": (26, 14, 16, 0)}
    start, bits, stride, bias = forms.get(data[12:16], (0, 0, 0, 0))
    packed = int.from_bytes(data[start : start + 6], "little")
    return packed % 2**bits + bias, (packed >> stride) % 2**bits + bias


def _tiff_size(data: bytes) -> tuple[int, int]:
    order = _TIFF_ORDERS[data[:4]]
    values: dict[int, int] = {}
    try:
        (table,) = struct.unpack_from(f"{order}I", data, 4)
        (count,) = struct.unpack_from(f"{order}H", data, table)
        for entry in range(table + 2, table + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(f"{order}HH", data, entry)
            code = "H" if kind == _TIFF_SHORT else "I"
            values.setdefault(tag, struct.unpack_from(order + code, data, entry + 8)[0])
        return values[_TIFF_WIDTH], values[_TIFF_HEIGHT]
    except (struct.error, KeyError) as error:
        raise undecodable("the TIFF is broken or cut short") from error
