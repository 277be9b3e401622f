import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest

from icnlm_ros import IcnlmError, Predictor, SteeringDensity
from icnlm_ros.model.folder import load_model, read_checked, read_manifest, save_model
from icnlm_ros.model.regression_head import Gaussian
from support.fixtures import (
    FIXTURES,
    FORMAT_3_MODEL,
    FORMAT_4_MODEL,
    IMAGES,
    MODEL,
    TRACK_MODEL,
    noise,
    road,
)
from support.hard_drive import read_hard_drive


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(MODEL, tmp_path / "model")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def test_a_newer_format_is_refused(copy, refused):
    edit_manifest(copy, lambda manifest: manifest.update(format_version=99))
    assert "version 99 is newer" in refused("predict", copy, IMAGES[0])


@pytest.mark.parametrize("damage", ["remove", "cut"])
@pytest.mark.parametrize(
    "name", ["manifest.json", "network.onnx", "margin.npz", "posterior.npz", "probes.npz"]
)
def test_a_damaged_model_is_one_line_that_names_the_file(copy, refused, name, damage):
    content = (copy / name).read_bytes()
    (copy / name).unlink()
    if damage == "cut":
        (copy / name).write_bytes(content[:-20])
    assert name in refused("predict", copy, IMAGES[0])
    assert name in refused("info", copy)


@pytest.mark.parametrize("change", [-20, 1, 2**20, 6 * 2**30])
@pytest.mark.parametrize("source", [MODEL, TRACK_MODEL, FORMAT_3_MODEL], ids=["1", "2", "3"])
def test_a_file_of_the_wrong_size_is_refused_and_a_huge_one_unread(
    source, change, tmp_path, monkeypatch
):
    copy = shutil.copytree(source, tmp_path / "model")
    manifest = read_manifest(copy)
    if change > 2**30:
        monkeypatch.setattr("icnlm_ros.model.folder.read_if_intact", pytest.fail)
        monkeypatch.setattr("json.load", pytest.fail)
    for path in copy.iterdir():
        os.truncate(path, path.stat().st_size + change)  # sparse, so it takes no disk space
        with pytest.raises(IcnlmError, match=f"{path.name}: damaged, "):
            read_checked(copy, path.name, manifest)
    with pytest.raises(IcnlmError, match=r"manifest\.json: (damaged|cannot be read)"):
        load_model(copy)


def test_a_changed_byte_and_a_file_that_never_ends_are_refused(copy, refused):
    content = bytearray((copy / "network.onnx").read_bytes())
    content[len(content) // 2] ^= 1
    (copy / "network.onnx").write_bytes(content)
    assert "network.onnx: damaged, its checksum differs" in refused("info", copy)
    (copy / "network.onnx").unlink()
    os.mkfifo(copy / "network.onnx")
    assert "network.onnx: not a plain file" in refused("info", copy)


@pytest.mark.parametrize(
    "change", [lambda m: m["limits"].update(variance_deg2=1e6), lambda m: m.pop("preprocessing")]
)
def test_an_edited_manifest_is_refused(copy, change):
    edit_manifest(copy, change)
    with pytest.raises(IcnlmError, match="damaged"):
        load_model(copy)


def test_a_missing_model_or_image_is_one_line(refused, tmp_path):
    assert "no such model" in refused("predict", tmp_path / "none", IMAGES[0])
    assert "none.jpg" in refused("predict", MODEL, tmp_path / "none.jpg")


def test_saving_keeps_the_users_files_and_refuses_another_folder(copy, current_model, tmp_path):
    (copy / "notes.txt").write_text("mine")
    save_model(load_model(current_model), copy, {})
    assert (copy / "notes.txt").read_text() == "mine"
    assert Predictor(copy).predict(road()).mean == Predictor(current_model).predict(road()).mean
    with pytest.raises(IcnlmError, match="not a model"):
        save_model(load_model(current_model), tmp_path, {})


def test_a_kill_while_saving_leaves_the_earlier_model_whole(copy, current_model):
    script = (
        "import os, pathlib, sys\n"
        "from icnlm_ros.model import folder\n"
        "source, target = map(pathlib.Path, sys.argv[1:])\n"
        "os.fsync = lambda _: os.kill(os.getpid(), 9)\n"
        "folder.save_model(folder.load_model(source), target, {})"
    )
    assert subprocess.run([sys.executable, "-c", script, current_model, copy]).returncode == -9
    assert load_model(copy).model_id == load_model(MODEL).model_id
    save_model(load_model(current_model), copy, {})
    assert [path.name for path in copy.parent.iterdir()] == ["model"]


def test_every_constant_of_the_head_is_stored(current_model, tmp_path):
    def halved(record):
        plain = {n: v for n, v in vars(record).items() if isinstance(v, float | tuple)}
        plain = {n: v for n, v in plain.items() if not isinstance(v, Gaussian)}
        halves = {n: np.divide(value, 2).tolist() for n, value in plain.items()}
        return replace(record, **{n: type(plain[n])(half) for n, half in halves.items()})

    model = load_model(current_model)
    changed = replace(model, head=replace(halved(model.head), filter=halved(model.head.filter)))
    save_model(changed, tmp_path / "model", {})
    stored = load_model(tmp_path / "model")
    assert stored.head.filter == changed.head.filter != model.head.filter
    assert np.array_equal(read_hard_drive(stored), read_hard_drive(changed))


@pytest.mark.parametrize(
    "source", [MODEL, TRACK_MODEL, FORMAT_3_MODEL, FIXTURES / "model_v3_adopted", FORMAT_4_MODEL]
)
def test_nothing_of_an_earlier_models_provenance_is_lost(source):
    stored, provenance = read_manifest(source)["training"], load_model(source).provenance
    written = json.loads(json.dumps(provenance.to_json()))
    assert {key: written.get(key) or None for key in stored} == {
        key: value or None for key, value in stored.items()
    }


def test_predict_prints_strict_json_for_good_and_bad_frames(icnlm, tmp_path):
    cv2.imwrite(str(tmp_path / "black.png"), 0 * road())
    code, out, _ = icnlm("predict", MODEL, IMAGES[0], tmp_path / "black.png", "--json")
    good, black = (json.loads(line, parse_constant=pytest.fail) for line in out.splitlines())
    assert (code, good["status"], black["status"], black["mean"]) == (0, 1, 2, None)
    assert [interval["level"] for interval in good["intervals"]] == [0.5, 0.9, 0.95, 0.99]
    stored = json.loads((FIXTURES / "model_v1_predictions.json").read_text())[IMAGES[0].name]
    assert good["mean"] == pytest.approx(stored["mean"], abs=2e-5)
    assert good["variance"] == pytest.approx(stored["variance"], rel=0.01)


def test_the_steering_ratio_scales_angles_variance_and_density():
    usual = Predictor(MODEL).predict(road())
    direct = Predictor(MODEL, steering_ratio=usual.steering_ratio / 2).predict(road())
    assert direct.mean == pytest.approx(2 * usual.mean)
    assert direct.variance == pytest.approx(4 * usual.variance)
    assert direct.variance_limit == pytest.approx(4 * usual.variance_limit)
    assert direct.density == pytest.approx(usual.density / 2)


def test_junk_is_novel_and_road_is_not():
    predictor, half = Predictor(MODEL), road()
    half[:, :160] = 60
    assert max(predictor.predict(road(index)).novelty for index in range(len(IMAGES))) < 1
    for junk in (noise(), road()[::-1], cv2.blur(road(), (15, 15)), half):
        assert predictor.predict(junk).novelty > 1


def test_the_planners_helper_agrees_with_the_message():
    prediction = Predictor(MODEL).predict(road())
    density, deviation = SteeringDensity(prediction), prediction.variance**0.5
    for level, lower, upper in prediction.intervals:
        assert density.probability(lower, upper) == pytest.approx(level, abs=2e-3)
    assert density.quantile(0.5) == pytest.approx(prediction.median, abs=0.01 * deviation)
    samples = density.sample(50_000, seed=1)
    assert samples.mean() == pytest.approx(prediction.mean, abs=0.02 * deviation)
    assert samples.var() == pytest.approx(prediction.variance, rel=0.03)
    assert density.log_density(prediction.angles) == pytest.approx(np.log(prediction.density))
    assert (density.log_density(3.0), density.probability(0.1, -0.1)) == (-np.inf, 0)
    with pytest.raises(IcnlmError, match="black"):
        SteeringDensity(Predictor(MODEL).predict(0 * road()))
