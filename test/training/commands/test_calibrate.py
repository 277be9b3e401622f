"""Tests of `icnlm calibrate` on rendered drives whose labels have a known offset and gain."""

import shutil

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from icnlm_ros import Predictor, cli
from icnlm_ros.model.folder import load_model
from icnlm_ros.model.regression_head import GAIN, OFFSET
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import FilterSettings, Settings
from icnlm_ros.training.commands.calibrate import calibrate_model
from icnlm_ros.training.data.drives.segment_writer import write_array
from icnlm_ros.training.data.frames.loading import choose_drives, load_labelled
from icnlm_ros.training.fitting.network_outputs import SeenFrames
from icnlm_ros.training.fitting.scoring.scores import Predictive, ScoreSheet
from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.fixtures import FORMAT_4_MODEL, IMAGES, LATEST_MODEL, MODEL, TRACK_MODEL
from support.sample_drive import render_drive
from support.timelines import seeds, timeline


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    """Return, for each stored model, unseen drives from the renderer that it was trained on."""
    folder = tmp_path_factory.mktemp("new_drives")
    render_drive(folder / "v1", segments=3, frames=120, seed=41)
    for seed in (901, 902, 903):
        record_track(folder / "v2", Track(seed, seconds=7))
    return {MODEL: folder / "v1", TRACK_MODEL: folder / "v2"}


def relabelled(source, target, offset, gain):
    shutil.copytree(source, target)
    for path in target.rglob("steering_angle/value"):
        values = np.load(path)
        with path.open("wb") as stream:
            np.save(stream, offset + gain * values)
    return target


def seen(folder, data, cache):
    model = load_model(folder)
    drives = choose_drives([data], Settings())
    labelled = load_labelled(drives, model.preprocessing, FilterSettings(), cache)
    return model, SeenFrames.of(model.network, labelled, np.arange(len(labelled)))


@pytest.mark.parametrize("folder", [MODEL, TRACK_MODEL], ids=["format 1", "format 2"])
def test_an_offset_and_a_gain_are_found_and_the_network_is_kept(folder, drives, icnlm, tmp_path):
    data, out = relabelled(drives[folder], tmp_path / "data", 20.0, 1.3), tmp_path / "out"
    code, printed, error = icnlm("calibrate", folder, data, "--out", out)
    assert code == 0, error
    old, new = load_model(folder), load_model(out)
    found = new.provenance.calibration
    errors = 1.96 * np.sqrt(np.diag(new.head.posterior.covariance))  # wide, after only 20 s
    assert abs(found.offset - 20) < new.head.unit * errors[OFFSET] < 5
    assert abs(np.log(found.gain / 1.3)) < errors[GAIN] < 0.35
    assert found.after["crps"] < 0.6 * found.before["crps"]
    assert 0.75 < found.after["coverage_90"] <= 1
    assert f"{found.before['crps']:8.2f}{found.after['crps']:8.2f}" in printed
    assert (new.network, new.preprocessing) == (old.network, old.preprocessing)
    assert new.checks.ranges
    assert ("features of the network" in printed) == (folder == TRACK_MODEL)
    assert {each.name for each in out.iterdir()} == {each.name for each in folder.iterdir()}
    assert Predictor(out).model_id == new.model_id != old.model_id
    assert f"calibrated on {found.data.frames} rendered frames" in icnlm("info", out)[1]

    _, summary, error = icnlm("evaluate", out, data, "--out", tmp_path / "report")
    assert "in the calibration data too" in error
    assert float(summary.split("mean error ")[1].split()[0]) < 1.1 * found.after["mae"]


def test_calibrating_again_finds_little_more_and_counts_no_drive_twice(
    drives, icnlm, refused, tmp_path
):
    data, out = relabelled(drives[TRACK_MODEL], tmp_path / "data", -4.0, 1.0), tmp_path / "out"
    options, tracks = ("--steering-ratio", 10, "--out", out), sorted(data.glob("rendered_*"))
    assert icnlm("calibrate", TRACK_MODEL, *tracks[:2], *options)[0] == 0
    code, _, error = icnlm("calibrate", out, data, *options)
    assert (code, "would count it twice" in error) == (0, True)
    model = load_model(out)
    found = model.provenance.calibration
    assert len(found.data.drives) == 1
    assert (found.offset, found.gain) == (pytest.approx(0, abs=1), pytest.approx(1, abs=0.15))
    assert (model.margin.straight, model.steering_ratio) == (pytest.approx(-4, abs=1), 10)
    assert found.source != load_model(TRACK_MODEL).model_id
    assert "would count it twice" in icnlm("calibrate", out, tracks[0], *options)[2]
    assert load_model(out).model_id == model.model_id
    assert "would undo its calibration" in refused("fit", out, "--out", tmp_path / "never")


@pytest.mark.parametrize("gain", [1 / 15, 15])
def test_labels_in_the_wrong_unit_replace_no_model(drives, icnlm, tmp_path, gain):
    data = relabelled(drives[TRACK_MODEL], tmp_path / "data", 0.0, gain)
    out = shutil.copytree(TRACK_MODEL, tmp_path / "out")
    code, _, error = icnlm("calibrate", out, data, "--max-angle", 1000, "--out", out)
    assert (code, "check --angle-unit" in error.splitlines()[-1]) == (1, True)
    assert load_model(out).model_id == load_model(TRACK_MODEL).model_id


def with_labels(source, target, make):
    shutil.copytree(source, target)
    for number, path in enumerate(sorted(target.rglob("steering_angle/value"))):
        write_array(
            path, make(number, np.random.default_rng(number).normal(size=len(np.load(path))))
        )
    return target


def test_the_intervals_cover_even_if_the_mean_is_uninformative(drives, icnlm, tmp_path):
    data = with_labels(drives[MODEL], tmp_path / "data", lambda _, noise: 20 * noise)
    assert "hardly follows" in icnlm("calibrate", MODEL, data, "--out", tmp_path / "out")[2]
    after = load_model(tmp_path / "out").provenance.calibration.after
    assert after["coverage_90"] == pytest.approx(0.9, abs=0.05)
    # The figure above is the command's own. The stored model must have the labels' spread too.
    found = Predictor(tmp_path / "out").predict(IMAGES[0])
    deviation, limit = 15 * np.degrees(np.sqrt([found.variance, found.variance_limit]))
    assert deviation == pytest.approx(20, rel=0.25)
    assert limit < deviation  # the model has no skill, and so hands over


def test_a_calibration_that_does_not_hold_says_so_in_the_model(drives, icnlm, tmp_path):
    data = with_labels(
        drives[MODEL], tmp_path / "data", lambda drive, noise: 60 * (drive == 0) + noise
    )
    assert "does not hold" in icnlm("calibrate", MODEL, data, "--out", tmp_path / "out")[2]
    assert any("does not hold" in each for each in load_model(tmp_path / "out").unfit())


def powers_of_ten(least, most):
    return st.floats(least, most).map(lambda power: 10**power)


@settings(max_examples=4)
@given(st.floats(-300, 300), powers_of_ten(-5, 1.35), powers_of_ten(-5, 2))  # more is impossible
@example(0.0, 1.0, 60.0)
def test_any_gain_offset_and_spread_end_in_a_model_that_holds_or_says_that_it_does_not(
    rendered, tmp_path_factory, offset, gain, spread
):
    folder = tmp_path_factory.mktemp("any")
    data = shutil.copytree(rendered, folder / "data")
    for number, path in enumerate(sorted(data.rglob("steering_angle/value"))):
        write_array(
            path, np.random.default_rng(number).normal(offset + gain * np.load(path), spread)
        )
    options = ("--max-angle", "10000", "--every", "3", "--out", str(folder / "out"))
    assert cli.main(["calibrate", str(MODEL), str(data), *options]) == 0
    model, prediction = load_model(folder / "out"), Predictor(folder / "out").predict(IMAGES[0])
    assert model.unfit() or model.provenance.calibration.after["coverage_90"] >= 0.75
    assert np.isfinite([prediction.mean, prediction.variance, prediction.variance_limit]).all()


def test_reversed_labels_and_the_models_own_drives_are_refused(drives, icnlm, tmp_path):
    out = tmp_path / "out"
    data = relabelled(drives[MODEL], tmp_path / "data", 0.0, -1.0)
    code, _, error = icnlm("calibrate", MODEL, data, "--out", out)
    assert (code, "correct --positive" in error.splitlines()[-1]) == (1, True)

    parent = tmp_path / "parent"
    quick = ("--epochs", 1, "--folds", 2, "--prior", "ridge")
    assert icnlm("train", drives[MODEL], *quick, "--out", parent)[0] == 0
    code, _, error = icnlm("calibrate", parent, drives[MODEL], "--out", out)
    assert (code, "calibrate on drives that are new to it" in error.splitlines()[-1]) == (1, True)
    assert not out.exists()


@pytest.mark.parametrize("folder", [MODEL, TRACK_MODEL, FORMAT_4_MODEL, LATEST_MODEL])
def test_the_fit_sees_the_frames_as_the_vehicle_does(folder, drives, tmp_path):
    data = drives.get(folder, drives[TRACK_MODEL])
    calibrate_model(folder, [data], tmp_path / "out", Settings(), tmp_path)
    model, frames = seen(tmp_path / "out", data, tmp_path)
    frames, pipeline = frames[frames.drive_numbers == 0], Pipeline(tmp_path / "out")
    covariates = model.head.tracker(model.margin).covariates(frames.for_head(model), frames.stamps)
    medians = model.margin.from_z(model.head.predict(model.margin, covariates)[0])[0]
    drive = choose_drives([data], Settings())[0]
    live = [pipeline.predict(frame, stamp).median for stamp, frame in drive.frames()]
    assert np.degrees(live) * model.steering_ratio == pytest.approx(medians, abs=0.01)
    assert (model.head.directions.shape[1] > 1) == (folder != MODEL)  # that drive has only 18 s


@given(seeds)
def test_many_frames_score_as_each_does_alone(seed):
    random, margin = np.random.default_rng(seed), load_model(MODEL).margin.mapped(2.0, 0.7)
    location, scale = random.normal(0, 1, 8), random.uniform(0.05, 1, 8)
    angles = margin.from_z(location + scale * random.uniform(-3, 3, 8))[0]
    alone, together = ScoreSheet(margin), ScoreSheet(margin)
    for m, s, angle in zip(location, scale, angles, strict=True):
        alone.add(Predictive.from_copula(margin, m, s), angle)
    together.add_copulas(margin, location, scale, angles)
    expected, found = alone.finish(timeline(8)), together.finish(timeline(8))
    for name, values in expected.columns.items():
        assert found[name] == pytest.approx(values, rel=0.01, abs=0.02), name
    assert found.mean_cdf == pytest.approx(expected.mean_cdf, abs=1e-3)


@given(st.floats(-20, 20), st.floats(0.2, 5), st.floats(-3, 3))
def test_a_mapped_margin_mirrors_about_its_own_straight(offset, gain, z):
    margin = load_model(TRACK_MODEL).margin
    mapped = margin.mapped(offset, gain)
    assert mapped.from_z(z)[0] == pytest.approx(offset + gain * margin.from_z(z)[0], abs=1e-6)
    assert mapped.mirrored(z) == pytest.approx(margin.mirrored(z), abs=1e-6)
