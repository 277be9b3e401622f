"""Every command checks that it can write its outputs before it reads any input."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from icnlm_ros.cli.arguments import make_parser
from icnlm_ros.common.destinations import check_file, check_folder, check_whole_folder
from icnlm_ros.model.folder import load_model
from support.fixtures import MODEL

# No input exists, so a command that began its work would complain of that instead.
INPUTS = {
    "train": "absent",
    "adopt": "absent.onnx absent",
    "calibrate": "absent absent",
    "fit": "absent.npz",
    "evaluate": "absent absent",
    "simulate": "absent absent",
    "compare": "--train absent --test absent",
    "to-bag": "absent",
    "render": "",
}
(COMMANDS,) = (action.choices for action in make_parser()._actions if action.dest == "command")
OUTPUTS = [
    (name, option)
    for name, parser in COMMANDS.items()
    for option in ("--out", "--cache", "--video", "--plot")
    if option in parser._option_string_actions
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lock(monkeypatch, name):
    """Make a folder that refuses new files. Permissions would not stop root."""
    (folder := Path(name).absolute()).mkdir(exist_ok=True)
    make = tempfile.mkstemp

    def guarded(suffix, prefix, place):
        if place == folder:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return make(suffix, prefix, place)

    monkeypatch.setattr(tempfile, "mkstemp", guarded)


@pytest.mark.parametrize("obstacle", ["Read-only", "a file is in the way"])
@pytest.mark.parametrize(("command", "option"), OUTPUTS)
def test_each_output_is_checked_before_any_input(command, option, obstacle, refused, monkeypatch):
    if obstacle == "Read-only":
        lock(monkeypatch, "barred")
    else:
        Path("barred").touch()
    line = refused(command, *INPUTS[command].split(), "--out", "out", option, "barred/new/x.mp4")
    assert line.startswith(f"error: barred/new/x.mp4: cannot be written ({obstacle}")
    assert line.endswith(option)
    assert os.listdir() == ["barred"]


@pytest.mark.parametrize(
    ("command", "taken"),
    [
        ("train", "out.checkpoints"),
        ("compare", "out/model"),
        ("compare", "out/model.checkpoints"),
        ("compare", "out/rivals.checkpoints"),
        ("evaluate", "out/predictions.csv/file"),
        ("simulate", "out/report.html/file"),
    ],
)
def test_so_are_the_outputs_that_no_option_names(command, taken, refused):
    Path(taken).parent.mkdir(parents=True, exist_ok=True)
    Path(taken).touch()
    line = refused(command, *INPUTS[command].split(), "--out", "out")
    assert f"{taken.removesuffix('/file')}: " in line


def test_a_model_is_replaced_only_where_it_and_its_parent_can_be_written(refused, monkeypatch):
    shutil.copytree(MODEL, "models/model")
    for locked in ("models", "models/model"):
        with monkeypatch.context() as patch:
            lock(patch, locked)
            assert "models/model: cannot be" in refused("fit", MODEL, "--out", "models/model")


def test_a_mount_point_is_refused_as_a_models_folder(refused, monkeypatch):
    def across_mounts(*_):
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))

    Path("volume").mkdir()
    monkeypatch.setattr(Path, "replace", across_mounts)
    assert "volume: is a mount point" in refused("fit", MODEL, "--out", "volume")
    assert list(Path().rglob("*")) == [Path("volume")]


def test_an_output_never_takes_the_place_of_an_input_or_of_a_models_file(refused):
    model = shutil.copytree(MODEL, Path("model"))
    assert "part of a model" in refused("fit", "x.npz", "--out", model / "posterior.npz")
    assert "is an input" in refused("fit", "x.npz", "--out", "x.npz")
    assert "another output" in refused("fit", "x.npz", "--out", "y.npz", "--plot", "y.npz")
    assert "is an input" in refused("evaluate", model, "x.mp4", "--out", "r", "--video", "x.mp4")
    assert "in the model's folder" in refused("train", "x", "--out", "new", "--cache", "new/cache")
    assert load_model(model).model_id == load_model(MODEL).model_id


@pytest.mark.parametrize("check", [check_file, check_folder, check_whole_folder])
def test_a_check_that_passes_leaves_nothing_behind(check):
    check(Path("new/folders/result"))
    assert not os.listdir()
