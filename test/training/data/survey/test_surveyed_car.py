"""Tests of how options, a calibration file and the recordings determine the model's car."""

import json
from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros import Predictor
from icnlm_ros.model.folder import load_model
from icnlm_ros.settings import Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.survey.car import survey_car
from icnlm_ros.training.data.survey.lenses import with_lens
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, SPEED, Track
from support import starter
from support.bag_builder import header, make, picture, report, write_mcap
from support.lenses import BARREL, calibration_file, info_fields, through_barrel
from support.recordings import jpeg

ASKEW = replace(GEOMETRY, straight_ahead=0.56, horizon=0.41)
TRACK = Track(12, 40, geometry=ASKEW)
TAPE = ("--wheelbase", 2.7, "--camera-height", 1.4, "--steering-ratio", 15)


def camera_info(seconds, **options):
    fields = info_fields(**options)
    d, k, p = (np.array(fields[name], float) for name in "dkp")
    size = fields["height"], fields["width"], fields["distortion_model"]
    whole = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return make("sensor_msgs/CameraInfo", header(seconds), *size, d, k, np.zeros(9), p, 0, 0, whole)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """Record a bag at 7 Hz from a misaligned camera with barrel distortion."""

    def messages():
        for time in np.arange(0, TRACK.seconds, 0.15):
            yield "/steering", time, report(time, 15 * np.degrees(TRACK.tire_angle(time)))
            yield "/front/camera_info", time, camera_info(time, d=BARREL)
            data = jpeg(through_barrel(TRACK.view(time))).tobytes()
            yield "/front/image_raw/compressed", time, picture(time, data)

    return write_mcap(tmp_path_factory.mktemp("askew") / "drive.mcap", messages())


@notes.collect()
def surveyed(path, earlier=None, **options):
    settings = Settings().updated(**options)
    drives = find_drives([path], settings.source)
    return survey_car(settings, drives, path.with_name("cache"), earlier), notes.current().warnings


def test_the_cars_dimensions_suffice_for_a_misaligned_distorted_camera(bag, icnlm, tmp_path):
    quick = ("--epochs", 1, "--folds", 2, "--prior", "ridge")
    code, _, said = icnlm("train", bag, *TAPE, *quick, "--out", tmp_path)
    assert code == 0, said
    assert "estimated --horizon 0.41" in said
    car = json.loads((tmp_path / "manifest.json").read_text())["car"]
    assert (car["focal_length"], car["camera_info"]) == (1.1, "/front/camera_info")
    assert (car["straight_ahead"], car["horizon"]) == pytest.approx((0.56, 0.41), abs=0.008)
    assert load_model(tmp_path).preprocessing.lens.distortion == BARREL
    assert "distortion -" in icnlm("info", tmp_path)[1]
    other, predictor = Track(80, 20, geometry=ASKEW), Predictor(tmp_path)
    times = np.arange(0, 20, 0.5)
    means = [predictor.predict(through_barrel(other.view(time))).mean for time in times]
    true = np.array([other.tire_angle(time) for time in times])
    assert np.abs(means - true).mean() < 0.5 * np.abs(true).mean()


def test_calibrating_a_starter_corrects_its_orientation_and_it_keeps_its_lane(bag, icnlm, tmp_path):
    model, report = tmp_path / "model", tmp_path / "report"
    code, _, said = icnlm("calibrate", starter.model(), bag, *TAPE, "--out", model)
    assert code == 0, said
    assert abs(load_model(model).provenance.calibration.offset) < 3
    assert load_model(model).checks.focus == pytest.approx(0.56, abs=0.008)
    assert icnlm("simulate", model, bag, "--assume-speed", SPEED, "--out", report)[0] == 0
    assert json.loads((report / "metrics.json").read_text())["departures"] == 0


def test_a_given_value_is_kept_and_a_wrong_one_brings_a_warning(bag):
    car, warnings = surveyed(bag, horizon=0.5, straight_ahead=0.558)
    assert (car.horizon, car.straight_ahead) == (0.5, 0.558)
    assert [text.partition(" show 0.4")[0] for text in warnings] == [
        "--horizon is 0.5, but the drives"
    ]


def test_an_earlier_model_keeps_its_values_unless_the_camera_has_moved(bag):
    model = load_model(starter.model())
    trained = replace(model.provenance, starter=False, view=None)
    earlier = replace(model, provenance=trained, car=replace(model.car, horizon=0.412))
    car, (warning,) = surveyed(bag, earlier)
    assert (car.horizon, car.straight_ahead) == (0.412, pytest.approx(0.56, abs=0.008))
    assert "was made for --straight-ahead 0.5," in warning


@notes.collect()
def lens_of(tmp_path, topics, **options):
    first = [(name, 0, each) for name, each in topics.items()]
    settings = Settings().updated(**options)
    drives = find_drives([write_mcap(tmp_path / "drive.mcap", first)], settings.source)
    car = with_lens(settings, drives, 4 / 3)
    return car, " ".join([*notes.current().warnings, *drives[0].notes])


def test_each_camera_of_a_bag_gets_its_own_description(tmp_path):
    topics = {
        "/left/image_raw": picture(0),
        "/left/image_rect": picture(0),
        "/left/camera_info": camera_info(0, d=BARREL),
        "/right/image_raw": picture(0),
    }
    assert lens_of(tmp_path, topics, image_topic="/left/image_raw")[0].lens.distortion == BARREL
    assert lens_of(tmp_path, topics, image_topic="/left/image_rect")[0].lens.distortion == ()
    assert lens_of(tmp_path, topics, image_topic="/right/image_raw")[0].lens is None
    only = {"/image": picture(0), "/usb/camera_info": camera_info(0)}
    assert lens_of(tmp_path, only)[0].focal_length == 1.1


@pytest.mark.parametrize(
    ("described", "options", "words"),
    [
        ({"f": 0.0}, {}, ""),
        ({"height": 180}, {}, "is for frames of aspect ratio 1.78, but these have 1.33"),
        ({"model": "other", "d": (0.5,)}, {}, "/camera_info is ignored: its distortion model"),
        ({}, {"focal_length": 2.0}, "is ignored because --focal-length is 2"),
    ],
)
def test_a_description_that_does_not_fit_is_left_out(tmp_path, described, options, words):
    topics = {"/image": picture(0), "/camera_info": camera_info(0, **described)}
    car, said = lens_of(tmp_path, topics, **options)
    assert (car.lens, bool(said)) == (None, bool(words))
    assert words in said


def test_a_calibration_file_overrides_the_bag_and_must_fit_the_frames(tmp_path, refused):
    file = calibration_file(tmp_path / "ost.yaml", f=480.0)
    topics = {"/image": picture(0), "/camera_info": camera_info(0)}
    car, said = lens_of(tmp_path, topics, camera_info=str(file), focal_length=1.0)
    assert (car.focal_length, car.camera_info) == (1.5, "ost.yaml")
    assert "--focal-length 1 is ignored" in said
    options = (*TAPE, "--horizon", 0.45, "--camera-info", file, "--out", tmp_path / "model")
    assert "aspect ratio 1.33" in refused("train", "--frame-size", 1280, 720, *options)
    calibration_file(file, f=0.0)
    assert "is not calibrated" in refused("train", "--frame-size", 320, 240, *options)


def test_a_bag_that_is_written_again_keeps_its_lens(bag, icnlm, tmp_path):
    assert icnlm("to-bag", bag, "--out", tmp_path / "copy")[0] == 0
    first, second = (
        find_drives([p], Settings().source)[0].lens()[0] for p in (bag, tmp_path / "copy")
    )
    assert (second.matrix, second.distortion) == (pytest.approx(first.matrix), BARREL)
