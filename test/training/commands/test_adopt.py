"""Tests of `icnlm adopt` on rendered drives."""

import json
import shutil
import warnings

import numpy as np
import pytest

from icnlm_ros import Predictor
from icnlm_ros.common.units import tire_radians_per_wheel_degree
from icnlm_ros.model.folder import load_model
from support import adopted, networks
from support.fixtures import IMAGES
from support.recordings import write_udacity_csv


@pytest.mark.parametrize("kind", networks.KINDS)
def test_the_model_keeps_its_networks_accuracy_and_its_intervals_cover(kind, icnlm, tmp_path):
    folder = adopted.model(kind)
    assert icnlm("evaluate", folder, adopted.drive(63), "--out", tmp_path)[0] == 0
    results = json.loads((tmp_path / "metrics.json").read_text())
    own = load_model(folder).provenance.network.alone
    assert results["mae"] < min(1.1 * own["mae"], 0.7 * results["always_straight_mae"])
    assert 0.8 < results["coverage_90"] < 0.99
    assert own["gain"] == pytest.approx(-100 if kind == "dense" else 100, rel=0.2)
    assert f"{kind}.onnx, adopted" in (tmp_path / "report.html").read_text()


def means(folder):
    """Return the predicted means in wheel degrees, for a drive that the model has not seen."""
    unit = tire_radians_per_wheel_degree(load_model(folder).steering_ratio)
    with Predictor(folder) as predictor:
        frames = adopted.frames_and_angles(63)[0][::7]
        return np.array([predictor.predict(frame).mean for frame in frames]) / unit


def test_a_refit_gives_an_adopted_model_another_head_on_the_same_network(icnlm, tmp_path):
    folder = adopted.model("planar", (62, 64))  # long enough for the head to use the features
    assert icnlm("fit", folder, "--prior", "horseshoe", "--out", tmp_path)[0] == 0
    before, after = load_model(folder), load_model(tmp_path)
    priors = [model.diagnostics["posterior"]["prior"] for model in (before, after)]
    assert (priors, after.network) == (["ridge", "horseshoe"], before.network)
    refitted, angles = means(tmp_path), adopted.frames_and_angles(63)[1][::7]
    assert np.abs(refitted - means(folder)).mean() > 0.01
    assert np.abs(refitted - angles).mean() < 0.7 * np.abs(angles).mean()


def test_calibrating_an_adopted_model_finds_another_cars_offset(icnlm, tmp_path):
    folder, new = adopted.model("planar"), tmp_path / "drive"
    shutil.copytree(adopted.drive(63), new)
    for file in new.rglob("steering_angle/value"):
        angles = np.load(file)
        with file.open("wb") as stream:
            np.save(stream, angles + 30)
    assert icnlm("calibrate", folder, new, "--out", tmp_path / "calibrated")[0] == 0
    assert load_model(tmp_path / "calibrated").network == load_model(folder).network
    assert np.mean(means(tmp_path / "calibrated") - means(folder)) == pytest.approx(30, abs=3)
    car = ("--wheelbase", 2.7, "--camera-height", 1.4, "--horizon", 0.51, "--focal-length", 0.81)
    assert icnlm("simulate", tmp_path / "calibrated", new, *car, "--out", tmp_path / "run")[0] == 0


def test_info_describes_an_adopted_model_and_train_cannot_start_from_it(icnlm, refused, tmp_path):
    folder, new = adopted.model("planar"), adopted.drive(63)
    assert "adopted on 280 rendered frames of 4 drives" in icnlm("info", folder)[1]
    assert "being adopted" in refused("train", new, "--init", folder, "--out", tmp_path / "never")


def test_an_unfamiliar_frame_is_flagged():
    noise = np.random.default_rng(0).integers(0, 256, (240, 320, 3), np.uint8)
    with Predictor(adopted.model("planar")) as predictor:
        assert predictor.predict(adopted.frames_and_angles(63)[0][0]).novelty < 1
        assert predictor.predict(noise).novelty > 1


def test_a_wrong_crop_brings_a_warning_that_the_model_keeps(icnlm, tmp_path):
    options = ("--input-std", 255, "--crop", 0, 0.3, 0, 1, "--prior", "ridge", "--out", tmp_path)
    code, printed, error = icnlm("adopt", adopted.network("planar"), adopted.drive(62), *options)
    assert (code, "for the network alone" in printed) == (0, True)
    assert "must be new to this network" in error
    for text in (error, icnlm("info", tmp_path)[1]):
        assert "hardly follows the labels" in text
        assert "no better than steering straight" in text
    assert icnlm("evaluate", tmp_path, adopted.drive(63), "--out", tmp_path / "report")[0] == 0
    results = json.loads((tmp_path / "report/metrics.json").read_text())
    assert results["supervisor"]["time_handed_over"] > 0.85
    assert "always asks for a handover" in icnlm("predict", tmp_path, IMAGES[0])[1]


def test_frames_with_hardly_any_detail_bring_a_warning(icnlm, tmp_path):
    """Low-detail frames count as a hidden view, so the model is worse than the network alone."""
    assert not any("detail" in each for each in load_model(adopted.model("planar")).warnings())
    frames = [
        (index * 50_000_000, rgb // 30 + 120 if index % 2 else rgb, angle)
        for index, (rgb, angle) in enumerate(zip(*adopted.frames_and_angles(63), strict=True))
    ]
    drive, warning = write_udacity_csv(tmp_path / "drive", frames), "50% of the frames have so"
    options = (*adopted.CROP, "--input-std", 255, "--prior", "ridge", "--out", tmp_path / "adopted")
    assert warning in icnlm("adopt", adopted.network("planar"), drive, *options)[2]
    assert warning in icnlm("info", tmp_path / "adopted")[1]
    assert warning in icnlm("calibrate", adopted.model("planar"), drive, "--out", tmp_path / "c")[2]


def test_a_network_from_torch_with_a_squeeze_and_its_weights_beside_it(icnlm, tmp_path):
    import onnx
    import torch
    from torch import nn

    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.body = nn.Sequential(nn.Conv2d(3, 6, 5, 4), nn.BatchNorm2d(6), nn.ELU())
            self.last = nn.Sequential(nn.Dropout(), nn.Linear(6 * 7 * 15, 1))

        def forward(self, x):
            x = self.body(x)
            return self.last(x.view(x.size(0), -1)).squeeze(-1)

    torch.manual_seed(0)
    path, free = tmp_path / "net.onnx", {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracing exporter warns
        torch.onnx.export(
            Network().eval(), (torch.zeros(2, 3, 32, 64),), path, dynamo=False, **free
        )
    networks.save(onnx.load(path), path, save_as_external_data=True, location="net.onnx.data")
    options = (*adopted.CROP, "--input-colour", "yuv", "--input-std", 255, "--prior", "ridge")
    code, _, error = icnlm("adopt", path, adopted.drive(62), *options, "--out", tmp_path / "model")
    assert (code, "630 features" in error) == (0, True), error
    (tmp_path / "net.onnx.data").unlink()
    assert np.isfinite(
        Predictor(tmp_path / "model").predict(adopted.frames_and_angles(62)[0][0]).mean
    )


@pytest.mark.parametrize(
    ("kind", "options", "taken"),
    [
        ("planar", (), "--input-colour rgb --input-mean 0 --input-std"),
        ("interleaved", ("--steering-output", "steering:0"), "--input-colour bgr"),
    ],
)
def test_colours_and_a_scaling_that_are_not_stated_are_found(icnlm, tmp_path, kind, options, taken):
    given = adopted.network(kind), adopted.drive(62), *adopted.CROP, "--prior", "ridge"
    assert f"it takes {taken}" in icnlm("adopt", *given, *options, "--out", tmp_path)[2]
    errors = [load_model(each).provenance.network.alone for each in (tmp_path, adopted.model(kind))]
    assert errors[0]["mae"] < 1.05 * errors[1]["mae"]


def test_an_exact_and_wide_network_stays_exact_across_a_simulators_resets(icnlm, tmp_path):
    random, slope = np.random.default_rng(0), np.linspace(-1, 1, 48)[:, None]
    angles = np.outer(random.uniform(-35, 35, 15), 0.5 ** np.arange(20)).ravel()
    scene = random.uniform(60, 190, (36, 48, 3))
    frames = [
        (k * 50_000_000, np.uint8(scene + slope * angle + random.normal(0, 2, scene.shape)), angle)
        for k, angle in enumerate(angles)
    ]
    nodes = [networks.node("Flatten", ["x"], ["f"]), networks.node("MatMul", ["f", "w"], ["y"])]
    ends = ([("x", networks.FLOAT, [1, 36, 48, 3])], [("y", networks.FLOAT, [1, 1])])
    weights = {"w": np.broadcast_to(slope, scene.shape).reshape(-1, 1)}  # 5,184 features
    path = networks.save(networks.graph(nodes, *ends, weights), tmp_path / "pilot.onnx")
    drive, out = write_udacity_csv(tmp_path / "drive", frames), tmp_path / "model"
    code, printed, error = icnlm("adopt", path, drive, "--prior", "ridge", "--out", out)
    assert code == 0, error
    assert load_model(out).diagnostics["cross_validation"]["mae"] < 0.2 * np.abs(angles).mean()
    assert "WORSE" not in printed
