import csv
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch

from icnlm_ros import IcnlmError, Predictor, cli
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.model.folder import load_model
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.settings import CarSettings, SourceSettings
from icnlm_ros.training.data.drives.comma2k19 import STEERING
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.replay.playback import shots
from icnlm_ros.training.data.synthetic.views import SHIPPED
from icnlm_ros.training.fitting.evidence import read_evidence
from icnlm_ros.training.network import recovery
from icnlm_ros.training.network.export import run_network
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.weights import read_network
from icnlm_ros.training.recipes import RECIPES
from icnlm_ros.training.simulator.rendered_road.track import (
    GEOMETRY,
    SETTINGS_FILE,
    Track,
    record_track,
)
from support import starter
from support.fixtures import FORMAT_3_MODEL, FORMAT_4_MODEL, IMAGES, MODEL, TRACK_MODEL
from support.recordings import save
from support.sample_drive import render_drive

QUICK = ("--folds", "2", "--prior", "ridge", "--batch-size", "16", "--device", "cpu")
TRAIN = ("-m", "icnlm_ros", "train")


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def follows(folder, data):
    """Return the correlation of a model's mean with the labels of these drives."""
    report = folder.with_name(f"{folder.name}-report")
    assert cli.main(["evaluate", str(folder), str(data), "--out", str(report)]) == 0
    with (report / "predictions.csv").open() as file:
        pairs = [(float(row["angle_deg"]), float(row["mean_deg"])) for row in csv.DictReader(file)]
    return np.corrcoef(np.transpose(pairs))[0, 1]


def kill_when(command, condition, **options):
    """Run the command, and kill it and its children as soon as the condition holds."""
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        while not condition():
            assert process.poll() is None
            time.sleep(0.005)
        os.killpg(process.pid, 9)


def test_kills_leave_the_earlier_model_whole_and_a_rerun_ends_as_an_unbroken_run(
    rendered, tmp_path
):
    out, cache = shutil.copytree(MODEL, tmp_path / "model"), tmp_path / "cache"
    command = [sys.executable, *TRAIN, rendered, *QUICK, "--epochs", "4", "--cache", cache, "--out"]
    for pattern in ("cache/*/.*.new/images", "model.checkpoints/*.npz"):
        kill_when([*command, out], lambda pattern=pattern: any(tmp_path.glob(pattern)))
        assert load_model(out).model_id == load_model(MODEL).model_id
    rerun = subprocess.run([*command, out], capture_output=True, text=True, check=True)
    assert "resuming at step" in rerun.stderr
    assert "cannot show that false handovers stay under 6 an hour" in rerun.stderr
    assert "verdict, on driving that was held out:" in rerun.stdout
    assert "not taught to steer back to its lane, so it is NOT fit to steer" in rerun.stdout
    assert load_model(out).drifts
    assert "to hold out whole ones, and only 1 can be used" in rerun.stderr
    assert "without --wheelbase, --camera-height, --horizon, --focal-length" in rerun.stderr
    assert "would also start from rendered roads" in rerun.stderr
    subprocess.run([*command, tmp_path / "unbroken"], check=True)
    assert load_model(out).model_id == load_model(tmp_path / "unbroken").model_id
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "model", "unbroken"]


def test_two_processes_under_torchrun_train_resume_and_write_one_model(rendered, tmp_path):
    def torchrun():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = str(probe.getsockname()[1])
        place = ("--nproc-per-node", "2", "--master-addr", "127.0.0.1", "--master-port", port)
        options = (*QUICK, "--epochs", "6", "--out", tmp_path / "model")
        return [sys.executable, "-m", "torch.distributed.run", *place, *TRAIN, rendered, *options]

    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    with subprocess.Popen(torchrun(), env=environment, stderr=subprocess.DEVNULL) as first:
        while not any(tmp_path.glob("model.checkpoints/*.npz")):
            assert first.poll() is None
            time.sleep(0.01)
        first.terminate()  # torchrun passes it on to its workers
    assert not (tmp_path / "model").exists()
    second = subprocess.run(torchrun(), env=environment, capture_output=True, text=True)
    assert second.returncode == 0, second.stderr
    assert "resuming at step" in second.stderr
    assert second.stdout.count("model: ") == 1
    assert follows(tmp_path / "model", rendered) > 0.7


def test_the_papers_recipe(rendered, tmp_path, icnlm):
    (config := tmp_path / "settings.yaml").write_text("recipe: paper\nepochs: 9\nmax_steps: 5\n")
    options = ("--config", config, "--epochs", 20, *QUICK, "--out", tmp_path / "model")
    code, _, error = icnlm("train", rendered, *options)
    model, stored = load_model(tmp_path / "model"), manifest(tmp_path / "model")
    assert (code, stored["training"]["frames"], stored["training"]["epochs"]) == (0, 36, 20)
    assert follows(tmp_path / "model", rendered) > 0.5
    assert (type(model.head), model.head.beta.shape) == (CopulaHead, (1, 10))
    assert (model.preprocessing.height, model.preprocessing.width) == (66, 200)
    assert not stored["diagnostics"]["posterior"]["converged"]
    for place in (
        error,
        stored["diagnostics"]["warnings"][0],
        icnlm("info", tmp_path / "model")[1],
    ):
        assert "raise --max-steps" in place

    layers = list(PilotNet(RECIPES["paper"]).modules())
    widths = [len(x.weight) for x in layers if isinstance(x, (torch.nn.Conv2d, torch.nn.Linear))]
    assert widths[:10] == [24, 36, 48, 64, 64, 1164, 100, 50, 10, 1]
    assert [x.p for x in layers if isinstance(x, torch.nn.Dropout)] == [0.5, 0.5, 0.5, 0.2]
    assert sum(isinstance(x, torch.nn.BatchNorm2d) for x in layers) == 4


def test_refitting_changes_the_head_and_not_the_network(icnlm, tmp_path):
    out = tmp_path / "refitted"
    assert icnlm("fit", MODEL, "--out", out, "--prior", "ridge", "--method", "hmc")[0] == 0
    before, after = load_model(MODEL), load_model(out)
    assert (after.network, after.checks.limit) == (before.network, before.checks.limit)
    assert [after.diagnostics["posterior"][key] for key in ("prior", "method")] == ["ridge", "hmc"]
    assert after.model_id != before.model_id
    old, new = (Predictor(folder).predict(IMAGES[0]) for folder in (MODEL, out))
    assert new.mean == pytest.approx(old.mean, abs=0.5 * old.variance**0.5)


def test_training_never_replaces_a_folder_that_is_not_a_model(rendered, refused, tmp_path):
    (tmp_path / "thesis.tex").write_text("three years")
    assert "not a model" in refused("train", rendered, "--out", tmp_path)
    assert "in the way" in refused("train", rendered, "--out", tmp_path / "thesis.tex/model")


def test_compare_runs_the_whole_study(rendered, segment, tmp_path, icnlm):
    options = ("--epochs", 1, "--max-draws", 50, "--warmup", 20, *QUICK, "--out", tmp_path)
    code, _, error = icnlm("compare", "--train", rendered, "--test", segment, *options)
    assert code == 0, error
    results = json.loads((tmp_path / "metrics.json").read_text())
    assert "coverage_90" not in results["models"].pop("IC-NLM's network alone")
    straight, plain, *others = results["models"].values()
    assert len(others) == 15
    assert straight["mae"] == straight["crps"] == pytest.approx(results["always_straight_mae"])
    assert "coverage_90" not in plain
    for row in others:
        assert row["frames"] == 60
        assert np.isfinite([row["crps"], row["log_score"], row["milliseconds_per_frame"]]).all()
    # The rival whose width depends on the mean may equal the one with a constant width.
    assert len({row["crps"] for row in others}) >= len(others) - 1
    assert "in the training data too" in results["warnings"][0]
    assert "VI against HMC" in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def two_tracks(tmp_path_factory):
    """Return a folder with drives `old` and `new`, and a model `parent` trained on `old`."""
    folder = tmp_path_factory.mktemp("tracks")
    for name, seed, seconds in (("old", 0, 4), ("new", 1, 11)):
        record_track(folder / name, Track(seed, seconds=seconds))
    options = ("--config", folder / "old" / SETTINGS_FILE, "--assume-speed", 9, "--epochs", 2)
    arguments = ("train", folder / "old", *options, *QUICK, "--out", folder / "parent")
    assert cli.main(list(map(str, arguments))) == 0
    return folder


def test_from_the_base_four_seconds_are_enough_for_another_road(two_tracks):
    assert follows(two_tracks / "parent", two_tracks / "new") > 0.8
    stored = manifest(two_tracks / "parent")
    assert stored["diagnostics"]["cross_validation"]["frames"] == stored["training"]["frames"] == 80


def test_the_network_predicts_the_lane_offset_and_the_model_checks_it(two_tracks):
    model, track = load_model(two_tracks / "parent"), Track(75, 4)
    assert "off centre" in model.checks.ranges
    backend = OnnxRuntimeBackend(model.network)

    def seen(offset):
        intake = FrameIntake(model.preprocessing)
        images = (intake.accept(Frame(track.view(t, offset))).image for t in np.arange(0, 4, 0.2))
        return np.mean([backend.run(image)["offset"] for image in images])

    assert seen(0.8) - seen(0.0) > 0.25
    assert seen(0.0) - seen(-0.8) > 0.25
    assert model.checks.ranges["off centre"][1] > 5  # four seconds give only a loose limit


def test_the_verdict_says_how_the_network_steers_back(two_tracks, icnlm, tmp_path):
    answers = load_model(two_tracks / "parent").provenance.steering_back
    assert answers.suffices
    assert answers.heading.steered == pytest.approx(answers.heading.taught, rel=0.4)
    assert "It answers an offset of 0.7 m with" in icnlm("info", two_tracks / "parent")[1]
    output = icnlm("simulate", two_tracks / "parent", two_tracks / "new", "--out", tmp_path)[1]
    assert output.endswith("It is fit to steer on these drives, with a safety driver.\n")
    simulated = json.loads((tmp_path / "metrics.json").read_text())["steering_back"]["heading"]
    assert simulated["steered"] == pytest.approx(answers.heading.steered, rel=0.4)


def test_a_network_that_saw_no_warp_is_not_fit_to_steer(two_tracks, icnlm, tmp_path, monkeypatch):
    monkeypatch.setattr(recovery, "_WARPED_SHARE", 0.0)
    options = ("--config", two_tracks / "new" / SETTINGS_FILE, "--recipe", "scratch", *QUICK)
    model = tmp_path / "model"
    for seed in (2, 3, 4):
        record_track(tmp_path / "drives", Track(seed, seconds=12))
    _, output, _ = icnlm("train", tmp_path / "drives", *options, "--epochs", 5, "--out", model)
    assert "So it is NOT fit to steer" in output
    assert "hardly steers back" in icnlm("info", model)[1]
    output = icnlm("simulate", model, two_tracks / "new", "--out", tmp_path / "report")[1]
    assert "NOT fit to steer on these drives" in output


def test_labels_that_contradict_the_base_are_still_learned(rendered, tmp_path, icnlm):
    """The labels steer to the left in every bend, which contradicts the rendered roads."""
    data = shutil.copytree(rendered, tmp_path / "data")
    for path in data.rglob(f"{STEERING}/value"):
        save(path, np.abs(np.load(path)))
    options = (*starter.CAR, "--epochs", 12, *QUICK, "--out", tmp_path / "model")
    code, _, error = icnlm("train", data, *options)
    assert code == 0, error
    # This drive's angle jumps from frame to frame, so the filter is left out.
    predictor, played = Predictor(tmp_path / "model"), shots(find_drives([data], SourceSettings()))
    pairs = [(shot.wheel_angle, predictor.predict(shot.rgb).mean) for shot in played]
    assert np.corrcoef(np.transpose(pairs))[0, 1] > 0.7


def test_a_refit_keeps_the_car_and_the_weights_reproduce_the_network(two_tracks, icnlm, tmp_path):
    parent, out = load_model(two_tracks / "parent"), tmp_path / "refitted"
    assert icnlm("fit", two_tracks / "parent", "--out", out, "--prior", "ridge")[0] == 0
    assert load_model(out).model_id == parent.model_id
    assert icnlm("fit", two_tracks / "parent", "--out", out, "--method", "hmc")[0] == 0
    model = load_model(out)
    assert not np.array_equal(model.head.posterior.mean, parent.head.posterior.mean)
    assert model.car == CarSettings(2.7, 1.4, 0.45, 1.1, assume_speed=9, straight_ahead=0.5)
    assert model.usual_speed == pytest.approx(16)  # the logged speed, and not the assumed one
    network, recipe = read_network(out)
    assert (recipe.geometry, recipe.view) == (GEOMETRY, SHIPPED["normal"])
    assert recipe.preprocessing(4 / 3) == model.preprocessing
    directions = np.c_[model.head.directions[:, 0], model.forecast.directions]
    assert directions == pytest.approx(np.pad(network.output_weights(), ((640, 0), (0, 0))))
    for name, values in run_network(network, model.probes["image"], with_maps=True).items():
        assert values == pytest.approx(model.probes[name], abs=1e-4)
    with pytest.raises(IcnlmError, match="keeps no weights"):
        read_network(MODEL)


def test_the_scratch_recipe_crops_at_the_horizon_and_has_no_base(two_tracks, icnlm, tmp_path):
    options = ("--config", two_tracks / "old" / SETTINGS_FILE, "--recipe", "scratch", *QUICK)
    code, _, error = icnlm("train", two_tracks / "old", *options, "--epochs", 1, "--out", tmp_path)
    assert code == 0, error
    assert "does not learn to steer back" not in error
    view = load_model(tmp_path).preprocessing
    assert (view.crop, view.homography) == (pytest.approx((0.428, 1, 0, 1)), None)
    expected = replace(RECIPES["scratch"], crop=view.crop, geometry=GEOMETRY, epochs=1)
    assert read_network(tmp_path)[1] == replace(expected, side="right")


def go_on(icnlm, folder, out, *drives, parent=None):
    options = ("--init", parent or folder / "parent", "--epochs", 1, *QUICK)
    code, _, error = icnlm("train", *(folder / name for name in drives), *options, "--out", out)
    assert code == 0, error
    return error, read_evidence(out)


def distance(first, second):
    """Return |W1 - W2| / |W1| for the weights of two models' first dense layers."""
    one, other = (read_network(each)[0].hidden[1][1].weight.detach() for each in (first, second))
    return float((one - other).norm() / one.norm())


def test_fine_tuning_changes_the_weights_keeps_the_car_and_holds_out_only_new_drives(
    two_tracks, icnlm, tmp_path
):
    error, evidence = go_on(icnlm, two_tracks, tmp_path / "child", "old", "new")
    assert "has seen 1 of these 2 drives, so only the others are held out" in error
    assert np.array_equal(evidence.folds >= 0, evidence.drive_numbers == 1)
    folders = (two_tracks / "parent", tmp_path / "child")
    parent, child = map(load_model, folders)
    assert (child.car, child.preprocessing) == (parent.car, parent.preprocessing)
    assert child.provenance.init == parent.model_id
    assert distance(*folders) > 1e-3


def test_with_no_new_drive_only_the_final_network_starts_from_the_parent(
    two_tracks, icnlm, tmp_path
):
    """The learning rate is so low that each network keeps its initial weights."""
    options = ("--init", two_tracks / "parent", "--epochs", 1, "--learning-rate", 1e-7, *QUICK)
    error = icnlm("train", two_tracks / "old", *options, "--out", tmp_path)[2]
    assert "the intervals are set without its weights" in error
    assert distance(two_tracks / "parent", tmp_path) < 1e-4
    evidence = read_evidence(tmp_path)
    for features in evidence.fold_features:
        assert np.abs(features - evidence.features).max() > 0.05


def test_a_model_of_format_2_is_fine_tuned_with_its_own_crop(two_tracks, icnlm, tmp_path):
    go_on(icnlm, two_tracks, tmp_path / "child", "new", parent=TRACK_MODEL)
    expected = replace(load_model(TRACK_MODEL).preprocessing, health_period=0.2)
    assert load_model(tmp_path / "child").preprocessing == expected
    assert 1e-3 < distance(TRACK_MODEL, tmp_path / "child") < 0.5
    assert follows(tmp_path / "child", two_tracks / "old") > 0.7


def test_a_stored_model_of_format_3_is_refitted_and_keeps_its_weights(icnlm, tmp_path):
    code, _, error = icnlm("fit", FORMAT_3_MODEL, "--out", tmp_path)
    assert code == 0, error
    stored, refitted = (
        load_model(f).diagnostics["cross_validation"] for f in (FORMAT_3_MODEL, tmp_path)
    )
    # The stored scores are in-sample: the width was fitted to the same frames.
    assert refitted["mae"] < 1.05 * stored["mae"]
    assert 0.87 < refitted["coverage_90"] < 0.98
    assert distance(FORMAT_3_MODEL, tmp_path) == 0


def test_a_stored_model_of_format_4_is_refitted_with_its_forecast_and_weights(icnlm, tmp_path):
    code, _, error = icnlm("fit", FORMAT_4_MODEL, "--out", tmp_path)
    assert code == 0, error
    stored, refitted = map(load_model, (FORMAT_4_MODEL, tmp_path))
    scores = [model.diagnostics["cross_validation"]["crps"] for model in (stored, refitted)]
    assert scores[1] == pytest.approx(scores[0], rel=0.05)
    assert refitted.forecast.calibrated
    assert (stored.usual_speed, refitted.usual_speed) == (0, pytest.approx(16))
    assert refitted.forecast.shifts == pytest.approx(stored.forecast.shifts, abs=0.1)
    assert distance(FORMAT_4_MODEL, tmp_path) == 0


def test_one_recording_is_split_into_training_and_test_by_stretches(icnlm, tmp_path):
    render_drive(tmp_path / "day", segments=1, frames=400, seed=3)
    code, _, error = icnlm(
        "calibrate", FORMAT_3_MODEL, tmp_path / "day", "--end", 12, "--out", tmp_path / "model"
    )
    assert code == 0, error
    for start, seen in ((12, False), (4, True)):
        options = ("--start", start, "--out", tmp_path / "report")
        error = icnlm("evaluate", tmp_path / "model", tmp_path / "day", *options)[2]
        assert ("in the calibration data too" in error) == seen


def test_a_child_remembers_its_parents_drives(two_tracks, icnlm, refused, tmp_path):
    go_on(icnlm, two_tracks, tmp_path / "child", "new")
    error = icnlm("evaluate", tmp_path / "child", two_tracks / "old", "--out", tmp_path / "r")[2]
    assert "in the training data too" in error
    options = (two_tracks / "new", "--out", tmp_path / "never", "--init")
    assert "keeps no weights" in refused("train", *options, MODEL)
    assert "leave out --recipe" in refused(
        "train", *options, two_tracks / "parent", "--recipe", "paper"
    )
