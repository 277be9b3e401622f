import re
import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.camera import encodings
from icnlm_ros.camera.shortcut import settle
from icnlm_ros.prediction import BadFrameError
from support.fixtures import raw, road
from support.pixels import mosaic

RGB = road()
BGR = np.ascontiguousarray(RGB[..., ::-1])
KINDS = {
    "plain": (),
    "restarts": (cv2.IMWRITE_JPEG_RST_INTERVAL, 7),
    "progressive": (cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
}


def encode(pixels, kind=".jpg", options=()):
    return cv2.imencode(kind, pixels, options)[1].tobytes()


def read(data, label="jpeg"):
    return encodings.from_message(SimpleNamespace(data=data, format=label)).rgb()


def distance(rgb, expected=RGB):
    return np.abs(rgb.astype(int) - expected).mean()


@pytest.mark.parametrize("kind", ["png", "tiff"])
@pytest.mark.parametrize("pattern", ["rggb", "grbg"])
def test_a_compressed_mosaic_equals_the_raw_one(kind, pattern):
    pixels, encoding = mosaic(RGB, pattern), f"bayer_{pattern}8"
    found = read(encode(pixels, f".{kind}"), f"{encoding}; {kind} compressed ")
    assert np.array_equal(found, encodings.from_message(raw(pixels, encoding)).rgb())


def test_a_mosaic_that_was_converted_before_compression_is_left_alone():
    assert distance(read(encode(BGR), "bayer_rggb8; jpeg compressed bgr8")) < 2


def test_a_jpeg_in_rgb_order():
    assert distance(read(encode(RGB), "rgb8; jpeg compressed rgb8")) < 2


def test_mjpeg_passed_through_in_a_raw_image():
    data = encode(BGR).ljust(2 * RGB[..., 0].size, b"\0")
    assert distance(encodings.from_message(raw(RGB, "yuv422", data=data, step=640)).rgb()) < 2


@given(st.sampled_from(["plain", "restarts"]), st.floats(0.15, 0.97), st.binary(max_size=4))
def test_a_jpeg_that_ends_early_is_refused_despite_its_end_marker(kind, share, rest):
    data = encode(BGR, options=KINDS[kind])
    with pytest.raises(BadFrameError, match="broken"):
        read(data[: int(share * len(data))] + b"\xff\xd9" + rest)


@pytest.mark.parametrize("kind", ["plain", "restarts"])
def test_a_jpeg_that_lost_packets_in_the_middle_is_refused(kind):
    data = encode(BGR, options=KINDS[kind])
    with pytest.raises(BadFrameError, match="broken"):
        read(data[: len(data) // 2] + data[len(data) // 2 + 2048 :])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [(320, 240), (323, 241)])
def test_a_whole_jpeg_passes_even_if_it_ends_in_grey_and_padding(kind, size, capfd):
    picture = cv2.resize(BGR, size)
    picture[-40:] = 128
    for pixels in (picture, picture[..., 1]):
        rgb = read(encode(pixels, options=KINDS[kind]) + b"\0" * 99)
        assert (rgb[-1] == 128).all()
        assert distance(rgb[..., 1], picture[..., 1]) < 2
    assert not capfd.readouterr().err


def test_padding_before_markers_is_accepted_and_hides_no_tear():
    """Some USB cameras pad every frame. libjpeg warns of the padding, and of nothing after it."""
    data = re.sub(rb"(?=\xff[\xd0-\xd7\xd9])", bytes(9), encode(BGR, options=KINDS["restarts"]))
    assert distance(read(data)) < 2
    half = len(data) // 2
    for rest in (data[-2:], data[half + 2048 :]):
        with pytest.raises(BadFrameError, match="broken"):
            read(data[:half] + rest)


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (3, 2), (6, 1), (8, 3)])
def test_exif_turns_a_picture_upright(orientation, turns, tmp_path):
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 274, 3, 1, orientation, 0, 0)
    data = encode(np.rot90(BGR, turns).copy())
    data = data[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + data[2:]
    (tmp_path / "frame.jpg").write_bytes(data)
    assert distance(settle(encodings.open_file(tmp_path / "frame.jpg")).rgb()) < 2
    assert distance(read(data)) < 2
    with pytest.raises(BadFrameError, match="broken"):
        read(data[: len(data) // 2] + b"\xff\xd9")


@given(st.integers(0, 40), st.binary(max_size=30))
def test_a_damaged_tiff_header_is_a_bad_frame(position, junk):
    with pytest.raises(BadFrameError):
        read(encode(BGR, ".tiff")[: 4 + position] + junk, "tiff")
