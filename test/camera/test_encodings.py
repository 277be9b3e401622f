import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import FrameStatus, Predictor
from icnlm_ros.camera import encodings, planar
from support.fixtures import MODEL, raw, raw_fields, road
from support.pixels import mosaic, yuv422

RGB = road()
BAYER = ("rggb", "bggr", "gbrg", "grbg")


def with_alpha(pixels):
    return np.dstack([pixels, np.full(pixels.shape[:2], 7, np.uint8)])


def every_encoding():
    grey = cv2.cvtColor(RGB, cv2.COLOR_RGB2GRAY)
    plain = {"rgb": RGB, "bgr": RGB[..., ::-1], "mono": grey}
    plain |= {"rgba": with_alpha(RGB), "bgra": with_alpha(RGB[..., ::-1])}
    plain |= {f"bayer_{pattern}": mosaic(RGB, pattern) for pattern in BAYER}
    for name, pixels in plain.items():
        yield pytest.param(f"{name}8", pixels, id=f"{name}8")
        for order in "<>":  # the low byte differs from the high one, so that the order matters
            deep = np.clip(pixels.astype(int) * 257 + 40, 0, 65535).astype(f"{order}u2")
            yield pytest.param(f"{name}16", deep, id=f"{name}16{order}")
    for name in ("yuv422", "uyvy", "yuv422_yuy2", "yuyv"):
        yield pytest.param(name, yuv422(RGB, name in ("yuv422_yuy2", "yuyv")), id=name)


@pytest.fixture(scope="module")
def predictor():
    return Predictor(MODEL, backend="onnxruntime")


@pytest.mark.parametrize(("encoding", "pixels"), list(every_encoding()))
def test_every_encoding_gives_the_picture_padded_or_not(encoding, pixels, predictor):
    plain, padded = raw(pixels, encoding), raw(pixels, encoding, padding=13)
    rgb = encodings.from_message(plain).rgb()
    expected = cv2.cvtColor(RGB, cv2.COLOR_RGB2GRAY)[..., None] if "mono" in encoding else RGB
    exact = encoding.startswith(("rgb", "bgr", "mono"))
    assert np.abs(rgb.astype(int) - expected).mean() <= (0 if exact else 3)
    assert np.array_equal(encodings.from_message(padded).rgb(), rgb)
    assert predictor.predict(padded).mean == predictor.predict(rgb).mean


@pytest.mark.parametrize(
    ("label", "encoding", "pixels"),
    [
        ("8UC3", "bgr8", RGB),
        ("8UC4", "bgra8", with_alpha(RGB)),
        ("8UC1", "mono8", RGB[..., 0]),
        ("16UC3", "bgr16", RGB * np.uint16(257)),
        ("RGB8", "rgb8", RGB),
        ("YUY2", "yuyv", yuv422(RGB, True)),
        ("BayerGB8", "bayer_gbrg8", mosaic(RGB, "gbrg")),
    ],
)
def test_other_names_of_an_encoding(label, encoding, pixels):
    found, expected = (encodings.from_message(raw(pixels, name)) for name in (label, encoding))
    assert np.array_equal(found.rgb(), expected.rgb())


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_values_in_the_low_bits_of_16(bits):
    deep = np.round(RGB / 255 * (2**bits - 1)).astype("u2")
    assert np.array_equal(encodings.from_message(raw(deep, f"rgb{bits}")).rgb(), RGB)


def test_raw_pixels_are_not_copied():
    message = raw(RGB, "bgr8", padding=4)
    frame = encodings.from_message(message).resizable()
    assert np.shares_memory(frame.pixels, np.frombuffer(message.data, np.uint8))


@pytest.mark.parametrize(("encoding", "pixels"), list(every_encoding()))
def test_the_direct_path_equals_cv_bridge(encoding, pixels):
    cv_bridge = pytest.importorskip("cv_bridge", reason="cv_bridge comes with ROS, not its wheels")
    message = SimpleNamespace(**raw_fields(pixels, encoding))
    try:
        expected = cv_bridge.CvBridge().imgmsg_to_cv2(message, "rgb8")
    except Exception as error:
        pytest.skip(f"this cv_bridge does not convert {encoding}: {error}")
    assert np.abs(encodings.from_message(message).rgb().astype(int) - expected).max() <= 1


@pytest.mark.parametrize(
    "label",
    ["jpeg", "jpg", "png", "rgb8; jpeg compressed bgr8", "yuv422_yuy2; jpeg compressed mono8"],
)
def test_compressed_images_are_read_by_their_pixels(label):
    grey = "mono8" in label
    source = cv2.cvtColor(RGB, cv2.COLOR_RGB2GRAY if grey else cv2.COLOR_RGB2BGR)
    data = cv2.imencode(".png" if label == "png" else ".jpg", source)[1]
    rgb = encodings.from_message(SimpleNamespace(format=label, data=data)).rgb()
    assert np.abs(rgb.astype(int) - (source[..., None] if grey else RGB)).mean() < 2


JPEG = cv2.imencode(".jpg", RGB)[1].tobytes()
PNG = cv2.imencode(".png", RGB)[1].tobytes()
HUGE_JPEG = JPEG.replace(struct.pack(">HH", 240, 320), struct.pack(">HH", 30000, 40000), 1)


@pytest.mark.parametrize(
    ("image", "status", "words"),
    [
        (raw(RGB, data=bytes(100)), "UNDECODABLE", "100 bytes"),
        (raw(RGB, width=0, height=0), "UNDECODABLE", "0x0"),
        (raw(RGB, step=320), "UNDECODABLE", "step"),
        (raw(RGB, width=2**31, height=2**31), "UNDECODABLE", "40,000,000"),
        (SimpleNamespace(data=b""), "UNDECODABLE", "neither"),
        (SimpleNamespace(data=JPEG[: len(JPEG) // 2]), "UNDECODABLE", "cut short"),
        (SimpleNamespace(data=PNG[:500]), "UNDECODABLE", "broken"),
        (SimpleNamespace(data=HUGE_JPEG), "UNDECODABLE", "40000x30000"),
        (SimpleNamespace(data=PNG[:16] + b"\1" * 8 + PNG[24:]), "UNDECODABLE", "40,000,000"),
        (RGB.astype(float), "UNDECODABLE", "uint8"),
        (raw(RGB, "hologram"), "UNSUPPORTED_ENCODING", "hologram"),
        (raw(RGB[..., 0].astype("u2"), "16UC1"), "UNSUPPORTED_ENCODING", "depth"),
        (raw(RGB[..., :2], "8UC2"), "UNSUPPORTED_ENCODING", "image_encoding"),
        (raw(RGB[..., 0] * np.uint16(16), "mono16"), "BLACK", "mono12"),
        (raw(RGB[..., 0] * np.uint16(257), "mono12"), "UNSUPPORTED_ENCODING", "mono16"),
        (raw(RGB[:239, :, 0], "nv12"), "UNDECODABLE", "cannot hold"),
        (SimpleNamespace(data=b"\0\0\0\1g", format="h264"), "UNSUPPORTED_ENCODING", "video"),
        (
            SimpleNamespace(data=PNG, format="16UC1; compressedDepth"),
            "UNSUPPORTED_ENCODING",
            "depth",
        ),
        (RGB[:180], "WRONG_ASPECT_RATIO", "1.78"),
        (np.full_like(RGB, 16), "BLACK", "black"),
        (np.full_like(RGB, 235), "SATURATED", "saturated"),
    ],
)
def test_a_bad_frame_gets_its_status_and_no_numbers(predictor, image, status, words):
    prediction = predictor.predict(image)
    assert prediction.status == FrameStatus[status]
    assert words in prediction.detail
    assert np.isnan(prediction.variance)
    assert not len(prediction.angles)


@given(
    st.integers(0, 9),
    st.integers(0, 9),
    st.integers(0, 80),
    st.binary(max_size=700),
    st.sampled_from(
        ["rgb8", "mono16", "yuv422", "bayer_rggb8", "bayer_grbg16", "32FC1", "", *planar.ENCODINGS]
    ),
)
def test_no_raw_message_raises(predictor, width, height, step, data, encoding):
    message = raw(RGB, encoding, width=width, height=height, step=step, data=data)
    assert predictor.predict(message).status != FrameStatus.UNKNOWN


@given(st.integers(0, 700), st.binary(min_size=1, max_size=8))
def test_no_damaged_jpeg_raises(predictor, position, junk):
    data = JPEG[:position] + junk + JPEG[position + len(junk) :]
    assert predictor.predict(SimpleNamespace(data=data)).status != FrameStatus.UNKNOWN


@pytest.mark.parametrize("size", [(640, 480), (1164, 874)])
def test_another_resolution_of_the_same_view_works(predictor, size):
    usual = predictor.predict(RGB)
    other = predictor.predict(cv2.resize(RGB, size, interpolation=cv2.INTER_CUBIC))
    assert other.mean == pytest.approx(usual.mean, abs=0.3 * usual.variance**0.5)


def test_a_repeated_frame_is_frozen_but_a_car_standing_still_is_not():
    predictor = Predictor(MODEL, backend="onnxruntime", frozen_repeats=3)
    statuses = [predictor.predict(RGB.copy()).status.name for _ in range(5)]
    assert statuses == ["OK"] * 3 + ["FROZEN"] * 2
    for column in range(10):  # the least that a live sensor can change
        still = RGB.copy()
        still[200, column, 0] ^= 1
        assert predictor.predict(still).status == FrameStatus.OK


@pytest.mark.parametrize("noise", [0, 1, 2])
def test_a_dark_road_is_not_black_but_a_capped_lens_is(predictor, noise):
    grain = np.random.default_rng(0).normal(4, noise, RGB.shape)
    dark, capped = (np.clip(grain + gain * RGB, 0, 255).astype(np.uint8) for gain in (0.06, 0))
    assert predictor.predict(dark).status == FrameStatus.OK
    assert predictor.predict(capped).status == FrameStatus.BLACK
