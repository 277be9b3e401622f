"""A recording with only a camera, whose last second is black."""

import csv
import json
import math

import av
import pytest

from icnlm_ros import Predictor
from icnlm_ros.training.data.replay.playback import read_ahead
from support.fixtures import MODEL, road
from support.recordings import write_bag


@pytest.fixture
def bag(tmp_path):
    frames = [(10**9 + index * 50_000_000, road(index) * (index < 20), 0.0) for index in range(40)]
    return write_bag(tmp_path / "drive", frames, steering="")


def test_it_is_evaluated_for_its_handovers_and_overlay(bag, tmp_path, icnlm):
    code, output, errors = icnlm("evaluate", MODEL, bag, "--out", tmp_path / "out", "--video")
    assert code == 0
    assert "20 frames without steering" in output
    assert "--steering" in errors
    results = json.loads((tmp_path / "out/metrics.json").read_text())
    assert results["supervisor"]["by_cause"] == {"bad frame": 1}
    assert "mae" not in results
    with (tmp_path / "out/predictions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["handover"] for row in rows] == ["0"] * 22 + ["1"] * 18
    means = [15 * math.degrees(Predictor(MODEL).predict(road(index)).mean) for index in range(4)]
    assert [float(row["mean_deg"]) for row in rows[:4]] == pytest.approx(means, abs=1e-3)
    assert not any(row["angle_deg"] or row["pit"] or row["crps_deg"] for row in rows)
    with av.open(str(tmp_path / "out/overlay.mp4")) as film:
        assert film.streams.video[0].frames == 40


def test_it_is_played(bag):
    assert len(list(read_ahead(bag, "", loop=False))) == 40


def test_it_is_neither_trained_on_nor_simulated(bag, tmp_path, refused):
    for command in (["train"], ["simulate", MODEL]):
        assert "no known steering topic" in refused(*command, bag, "--out", tmp_path / "out")
