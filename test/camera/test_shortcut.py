"""Large frames give the network the same input in every encoding, on the vehicle as in training."""

import json
from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from icnlm_ros import FrameStatus, Predictor
from icnlm_ros.camera import encodings
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.camera.region import cut_out
from icnlm_ros.camera.shortcut import Deferred, settle
from icnlm_ros.model.folder import load_model
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.video.pictures import Converter
from icnlm_ros.training.data.frames.cache import fill_cache
from icnlm_ros.training.simulator.rendered_road.track import Track
from support import bag_builder
from support.fixtures import MODEL, TRACK_MODEL, encoded

VIEW = load_model(TRACK_MODEL).preprocessing
ROAD = cv2.resize(Track(0, 1).view(0.0), (1920, 1440))
COLOURS = cv2.resize(np.random.default_rng(0).integers(30, 226, (6, 8, 3), np.uint8), (1920, 1440))
BAYER = [f"bayer_{pattern}8" for pattern in ("rggb", "bggr", "gbrg", "grbg")]
ENCODINGS = ["jpeg", "yuyv", "uyvy", "nv12", "nv21", "i420", "nv16", "nv24", *BAYER]


def image_of(source, view=VIEW):
    return FrameIntake(view).accept(source).image.astype(int)


def never_whole(source):
    return replace(source, whole=lambda: pytest.fail("all pixels were converted"))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_colours_are_right_padded_or_cut(encoding):
    source = never_whole(encodings.open_message(encoded(COLOURS, encoding, padding=6)))
    assert np.abs(image_of(source) - image_of(Frame(COLOURS))).max() <= 4
    grey, expected = (
        each.sampled_for_grey(64, 48).rgb() @ [0.299, 0.587, 0.114]
        for each in (source.reduced(4), Frame(COLOURS))
    )
    assert np.abs(grey - expected).max() <= 4
    roi = (0.2, 0.9, 0.25, 0.95)
    cut, expected = (image_of(cut_out(each, roi)) for each in (source, Frame(COLOURS)))
    assert np.abs(cut - expected).max() <= 4


@pytest.mark.parametrize("encoding", ["jpeg", "yuyv", "nv12", "bayer_grbg8"])
def test_the_prediction_is_that_of_the_rgb_frame(encoding):
    predictor = Predictor(TRACK_MODEL)
    found, expected = predictor.predict(encoded(ROAD, encoding)), predictor.predict(ROAD)
    assert found.mean == pytest.approx(expected.mean, abs=0.2 * expected.variance**0.5)
    assert found.variance**0.5 == pytest.approx(expected.variance**0.5, rel=0.1)
    assert found.novelty == pytest.approx(expected.novelty, abs=0.1)


@pytest.mark.parametrize("encoding", ["jpeg", "yuyv", "nv12", "bayer_grbg8"])
def test_format_1_and_small_frames_take_no_shortcut(encoding):
    for model, rgb in ((MODEL, ROAD), (TRACK_MODEL, cv2.resize(ROAD, (640, 480)))):
        predictor, message = Predictor(model), encoded(rgb, encoding)
        whole = encodings.from_message(message).rgb()
        assert predictor.predict(message).mean == predictor.predict(whole).mean
    assert "shortcuts" not in json.loads((MODEL / "manifest.json").read_text())["preprocessing"]


@pytest.mark.parametrize("encoding", ["jpeg", "yuyv", "bayer_rggb8"])
def test_a_large_input_gets_all_the_detail(encoding):
    view, message = replace(VIEW, width=600), encoded(ROAD, encoding)
    found = image_of(encodings.open_message(message), view)
    assert np.array_equal(found, image_of(encodings.from_message(message), view))


def test_training_reads_a_bag_as_the_vehicle_reads_its_messages(tmp_path):
    message = encoded(ROAD, "jpeg")
    picture = bag_builder.picture(1.0, np.frombuffer(message.data, np.uint8))
    bag_builder.write_mcap(tmp_path / "drive.mcap", [("/camera", 1.0, picture)])
    drives = find_drives([tmp_path / "drive.mcap"], SourceSettings())
    (cached,), _ = fill_cache(drives, VIEW, 1, tmp_path / "cache")
    sample = FrameIntake(VIEW).accept(encodings.open_message(message), 10**9)
    assert np.array_equal(cached.images[0], sample.image)
    assert np.array_equal(cached.samples()(0).image_stats, sample.image_stats)


def test_a_torn_jpeg_is_still_refused():
    message = encoded(ROAD, "jpeg")
    data = bytes(message.data)
    for torn in (data[:50_000], data[:50_000] + data[-2:]):
        message.data = torn
        assert Predictor(TRACK_MODEL).predict(message).status == FrameStatus.UNDECODABLE


def test_one_changed_pixel_shows_a_live_camera():
    message = encoded(ROAD, "nv12")
    frozen, live = (Predictor(TRACK_MODEL, frozen_repeats=3) for _ in range(2))
    assert [frozen.predict(message).status for _ in range(4)][-1] == FrameStatus.FROZEN
    for index in range(5):
        message.data = message.data[:]
        message.data[1920 * 1440 - 1] = 100 + 10 * index  # the corner, which no sample reaches
        assert live.predict(message).status == FrameStatus.OK


@pytest.mark.parametrize("layout", ["yuv420p", "yuvj420p"])
@pytest.mark.parametrize(("colorspace", "color_range"), [(2, 0), (1, 1), (1, 2), (5, 1)])
def test_video_keeps_its_own_colours(layout, colorspace, color_range):
    frame = av.VideoFrame.from_ndarray(COLOURS, format="rgb24").reformat(1164, 874, layout)
    frame.colorspace, frame.color_range, frame.time_base = colorspace, color_range, Fraction(1, 20)
    source = Converter()(frame)
    assert isinstance(source, Deferred)
    assert np.abs(image_of(never_whole(source)) - image_of(settle(source))).max() <= 4
    found, expected = (
        FrameIntake(VIEW).accept(each).image_stats for each in (source, settle(source))
    )
    brightness = np.s_[33:49]  # of each cell, as logs
    assert found[brightness] == pytest.approx(expected[brightness], abs=0.01)
