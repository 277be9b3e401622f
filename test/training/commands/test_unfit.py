"""No command replaces a model with a result that it finds unfit."""

import errno
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.model.folder import load_model, save_model
from support import adopted
from support.fixtures import MODEL

UNCONVERGED = ("--prior", "ridge", "--max-steps", 5)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def good(tmp_path):
    return shutil.copytree(MODEL, tmp_path / "good")


@pytest.fixture
def set_aside(icnlm, good):
    """Run a command whose --out is the good model, check that this stays, and return the error."""

    def run(*arguments):
        code, printed, error = icnlm(*arguments, "--out", good)
        line, spare = error.splitlines()[-1], good.with_name("good.unfit")
        assert (code, "model: " in printed) == (1, False)
        assert line.startswith(f"error: {good}: left as it was, and the new result is at {spare},")
        assert contents(good) == contents(MODEL)
        assert load_model(spare).model_id != load_model(MODEL).model_id
        assert f"warning: {line.partition(' because ')[2]}" in icnlm("info", spare)[1]
        return line

    return run


def test_a_training_that_has_not_converged(set_aside, segment):
    options = ("--epochs", 1, "--folds", 2, "--device", "cpu", *UNCONVERGED)
    assert "raise --max-steps" in set_aside("train", segment, *options)


def test_a_refit_that_has_not_converged_still_draws_its_picture(set_aside, good, tmp_path):
    options = ("--plot", tmp_path / "fit.png", "--max-draws", 10, "--warmup", 20, *UNCONVERGED)
    assert "raise --max-steps" in set_aside("fit", good, *options)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_an_adopted_network_that_looks_at_the_sky(set_aside):
    options = ("--input-std", 255, "--crop", 0, 0.3, 0, 1, "--prior", "ridge")
    line = set_aside("adopt", adopted.network("planar"), adopted.drive(62), *options)
    assert "hardly follows the labels" in line


def test_a_calibration_on_labels_that_have_nothing_to_do_with_the_road(set_aside, good, rendered):
    data = shutil.copytree(rendered, good.with_name("data"))
    for number, path in enumerate(sorted(data.rglob("steering_angle/value"))):
        angles = np.random.default_rng(number).normal(0, 10, len(np.load(path)))
        with path.open("wb") as stream:
            np.save(stream, angles)
    assert "hardly follows these labels" in set_aside("calibrate", good, data)


@pytest.mark.parametrize("part", ["provenance", "diagnostics"])
def test_each_unfit_result_gets_a_place_of_its_own_and_a_fit_one_replaces(
    part, good, current_model, tmp_path
):
    model, reasons = load_model(current_model), ["it is wrong"]
    changed = {
        "provenance": replace(model.provenance, unfit=reasons),
        "diagnostics": model.diagnostics | {"unfit": reasons},
    }
    unfit = replace(model, **{part: changed[part]})
    for limit, name in ((1.0, "good.unfit"), (2.0, "good.unfit-2")):
        with pytest.raises(IcnlmError, match=f"{name}, because it is wrong"):
            save_model(replace(unfit, usual_speed=limit), good, {})
    save_model(replace(unfit, usual_speed=3.0), tmp_path / "new", {})
    save_model(replace(model, usual_speed=4.0), good, {})
    limits = {each.name: load_model(each).usual_speed for each in tmp_path.iterdir()}
    assert limits == {"good.unfit": 1, "good.unfit-2": 2, "new": 3, "good": 4}
    assert "it is wrong" in load_model(tmp_path / "new").warnings()


def test_a_posterior_that_has_not_converged_replaces_none(icnlm, refused, tmp_path):
    features, out = np.random.default_rng(0).normal(size=(100, 2)), tmp_path / "out.npz"
    np.savez(tmp_path / "in.npz", features=features, z=np.sin(features.sum(axis=1)))
    assert icnlm("fit", tmp_path / "in.npz", "--prior", "ridge", "--out", out)[0] == 0
    assert "out.unfit.npz" in refused("fit", tmp_path / "in.npz", *UNCONVERGED, "--out", out)
    assert np.load(out)["converged"]
    assert not np.load(tmp_path / "out.unfit.npz")["converged"]


def test_a_model_that_cannot_be_swapped_in_is_kept_beside_its_place(
    good, current_model, monkeypatch
):
    """This happens when the earlier model is part of a container's image."""

    def across_layers(*_):
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))

    monkeypatch.setattr("icnlm_ros.common.files._exchange", across_layers)
    with pytest.raises(IcnlmError, match=r"cannot be replaced .* the result is at .*good\.new$"):
        save_model(replace(load_model(current_model), usual_speed=0.5), good, {})
    assert contents(good) == contents(MODEL)
    assert load_model(good.with_name("good.new")).usual_speed == 0.5
