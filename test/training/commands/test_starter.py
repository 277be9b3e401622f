import json
from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros import Predictor
from icnlm_ros.model.folder import load_model, save_model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.simulator import loop
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track, record_track
from support import starter
from support.fixtures import encoded


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drives")
    for seed in (0, 1):
        record_track(folder, Track(seed, seconds=12))
    return folder


def test_a_starter_keeps_its_lane_on_a_road_of_the_other_renderer():
    pipeline, course = Pipeline(starter.model()), Track(80, 15).moments()
    steps = list(loop.drive(course, pipeline, GEOMETRY.wheelbase, SimulationSettings(), 0.5))
    model, straight, _ = np.sum([step.departed for step in steps], axis=0)
    assert model == 0 < straight
    assert not any(step.decision.requested for step in steps[40:])


def test_thick_fog_brings_a_starter_over_its_variance_limit():
    fog = np.random.default_rng(0).integers(120, 123, (240, 320, 3), np.uint8)
    answer = Predictor(starter.model()).predict(fog)
    assert answer.variance > answer.variance_limit


def test_a_starter_stored_without_the_upside_down_check_gains_it_at_load(tmp_path):
    model = load_model(starter.model())
    ranges = {name: ends for name, ends in model.checks.ranges.items() if name != "upside down"}
    earlier = replace(model.checks, upright=0 * model.checks.upright, ranges=ranges)
    save_model(replace(model, checks=earlier), tmp_path / "earlier", {})
    frames = [Track(80, 15).view(time)[::-1].copy() for time in range(0, 15, 2)]
    new, stored = (
        [Predictor(folder).predict(frame).checks["upside down"] for frame in frames]
        for folder in (starter.model(), tmp_path / "earlier")
    )
    assert stored == pytest.approx(new)
    assert max(stored) > 1


@pytest.mark.parametrize("encoding", ["yuyv", "nv12", "bayer_rggb8", "jpeg"])
def test_a_large_frame_in_any_encoding_gives_the_same_view(encoding):
    rgb = np.kron(Track(80, 15).view(6.0), np.ones((5, 5, 1), np.uint8))
    predictor = Predictor(starter.model())
    plain, other = (predictor.predict(image) for image in (rgb, encoded(rgb, encoding)))
    assert other.mean == pytest.approx(plain.mean, abs=0.3 * plain.variance**0.5)


@pytest.mark.parametrize("command", ["calibrate", "train"])
def test_a_starter_is_uncalibrated_until_it_has_seen_a_drive(icnlm, drives, tmp_path, command):
    def says_so(model):
        assert icnlm("evaluate", model, drives, "--out", tmp_path / "report")[0] == 0
        texts = icnlm("info", model)[1], (tmp_path / "report/report.html").read_text()
        return ["is uncalibrated" in text for text in texts]

    first, out = starter.model(), tmp_path / "model"
    assert says_so(first) == [True, True]
    go_on = (drives, "--init", first, "--epochs", 1, "--folds", 2, "--prior", "ridge")
    code, _, error = icnlm(
        command, *(go_on if command == "train" else (first, drives)), "--out", out
    )
    assert code == 0, error
    assert says_so(out) == [False, False]
    results = json.loads((tmp_path / "report/metrics.json").read_text())
    assert results["mae"] < 0.5 * results["always_straight_mae"]
    assert load_model(out).checks.ranges["blurred"] != load_model(first).checks.ranges["blurred"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "either drives to train on, or --frame-size"),
        (("drives", *starter.OPTIONS), "either drives to train on, or --frame-size"),
        (("--frame-size", 320, 240, "--wheelbase", 2.7), "add --camera-height, --horizon, --foc"),
        (("--frame-size", 8000, 5001, *starter.CAR), "over the limit of 40,000,000 pixels"),
        (("--frame-size", 10**400, 1, *starter.CAR), "over the limit of 40,000,000 pixels"),
        ((*starter.OPTIONS, "--recipe", "paper"), "learns from drives alone"),
        ((*starter.OPTIONS, "--init", "model"), "--init needs drives"),
        ((*starter.OPTIONS, "--crop", 0.6, 1, 0, 1), "does not show the road from the horizon"),
    ],
)
def test_options_that_cannot_give_a_starter_are_refused(refused, tmp_path, options, words):
    assert words in refused("train", *options, "--out", tmp_path / "model")


def test_a_starter_has_no_frames_to_refit_on(refused, tmp_path):
    line = refused("fit", starter.model(), "--method", "hmc", "--out", tmp_path / "model")
    assert "keeps no frames" in line


def test_fit_rebuilds_a_starter_for_the_same_car_and_camera(icnlm, tmp_path):
    assert icnlm("fit", starter.model(), "--out", tmp_path / "model")[0] == 0
    assert load_model(tmp_path / "model").model_id == load_model(starter.model()).model_id


def test_a_starter_forecasts_a_rendered_road_and_evaluate_scores_each_distance(icnlm, tmp_path):
    record_track(tmp_path / "drive", Track(77, seconds=25))
    code, printed, error = icnlm("evaluate", starter.model(), tmp_path / "drive", "--out", tmp_path)
    assert code == 0, error
    found = json.loads((tmp_path / "metrics.json").read_text())["forecast"]
    rows = found["distances"]
    assert [row["metres"] for row in rows] == pytest.approx(5.6 * np.arange(1, 7))
    assert (found["calibrated"], found["frames"]) == (False, pytest.approx(500 - 42, abs=1))
    assert rows[3]["mae"] < 0.8 * rows[3]["held_mae"]
    assert min(min(row["coverage_90"], row["sideways_coverage_90"]) for row in rows) > 0.8
    assert "the forecast for 33.6 m ahead" in printed
    assert "The road ahead" in (tmp_path / "report.html").read_text()
