"""Every command takes and gives names that are not UTF-8, and writes only UTF-8."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest

from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from support.fixtures import IMAGES, MODEL
from support.recordings import read, samples, write_bag
from support.starter import CAR

ODD, SHOWN = os.fsdecode(b"Stra\xdfe"), "Stra\N{REPLACEMENT CHARACTER}e"


@pytest.fixture
def folder(tmp_path, segment):
    """Make a healthy drive, and a damaged one whose path appears in the report."""
    shutil.copytree(segment, tmp_path / ODD / "0")
    (shutil.copytree(segment, tmp_path / ODD / "1") / "video.hevc").unlink()
    return tmp_path / ODD


def strict_json(text):
    json.dumps(found := json.loads(text), ensure_ascii=False).encode()
    return found


@pytest.mark.parametrize("command", [["evaluate"], ["simulate", *CAR]], ids=lambda words: words[0])
def test_reports(command, folder, icnlm):
    out = folder.parent / f"{ODD} report"
    options = ("--out", out, "--video", "--steering-ratio", 15)
    code, printed, _ = icnlm(command[0], MODEL, folder, *command[1:], *options)
    assert code == 0
    assert "Stra?e report/overlay.mp4" in printed
    results = strict_json((out / "metrics.json").read_bytes())
    assert results["drives"][0]["name"] == f"{SHOWN}/0"
    assert f"{SHOWN}/1" in results["skipped_drives"][f"{SHOWN}/1"]
    assert f"{SHOWN}/0" in (out / "report.html").read_bytes().decode()
    if command == ["evaluate"]:
        rows = csv.DictReader((out / "predictions.csv").read_bytes().decode().splitlines())
        assert {row["drive"] for row in rows} == {f"{SHOWN}/0"}


def test_a_manifest(folder, rendered, icnlm):
    shutil.copytree(rendered, folder / "more")
    out = folder.parent / f"{ODD} model"
    assert icnlm("calibrate", MODEL, folder, "--out", out, "--exclude", f"{ODD}/0")[0] == 0
    calibration = strict_json((out / "manifest.json").read_bytes())["training"]["calibration"]
    assert calibration["skipped_drives"][f"{SHOWN}/0"] == "excluded"


def test_a_bag(folder, icnlm):
    assert icnlm("to-bag", folder / "0", "--out", folder / ODD)[0] == 0
    assert f"{SHOWN}.mcap" in (folder / ODD / "metadata.yaml").read_bytes().decode()
    assert len(read(folder / ODD)[1]) == 60


@pytest.mark.parametrize(("storage", "name"), [("sqlite3", "a"), ("ros1", "a.bag")])
def test_other_bags(storage, name, segment, tmp_path, icnlm):
    (tmp_path / "plain").mkdir()
    write_bag(tmp_path / "plain" / name, samples(segment, 4), storage)
    code, printed, _ = icnlm("info", (tmp_path / "plain").rename(tmp_path / ODD))
    assert code == 0
    assert "steering: 4 samples" in printed
    assert "partial" not in printed


def test_names_that_look_alike_stay_apart(folder):
    shutil.copytree(folder / "0", folder.parent / os.fsdecode(b"Stra\xe4e/0"))
    names = [drive.name for drive in find_drives([folder.parent], SourceSettings())]
    assert sorted(names) == [f"{SHOWN}/0", f"{SHOWN}/0 (2)", f"{SHOWN}/1"]


def test_predict(tmp_path, icnlm):
    image = shutil.copy(IMAGES[0], tmp_path / f"{ODD}.jpg")
    printed = icnlm("predict", MODEL, image, "--json")[1]
    assert strict_json(printed)["image"] == f"{tmp_path}/{SHOWN}.jpg"
    for encoding in ("utf-8", "ascii"):
        command = [sys.executable, "-m", "icnlm_ros", "predict", MODEL, image]
        line = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": encoding})
        assert line.decode().startswith(f"{tmp_path}/Stra?e.jpg: tire angle")
