"""Test the findings of `icnlm evaluate`: the ranked moments, --against and --faults."""

import csv
import json
import shutil

import pytest

from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.fixtures import FORMAT_3_MODEL, MODEL


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day") / "drive"
    record_track(folder, Track(71, 30, Fault("fog", onset=25, growth=0, worst=0.55)))
    return folder


@pytest.fixture
def evaluate(icnlm, tmp_path):
    def run(model, *arguments):
        code, printed, error = icnlm("evaluate", model, *arguments, "--out", tmp_path / "report")
        assert code in (0, 3), error
        return code, printed, json.loads((tmp_path / "report/metrics.json").read_text())

    return run


def test_the_moments_leave_out_copies_and_fog_and_serve_as_spans(evaluate, drive, tmp_path):
    for name in "ab":
        shutil.copytree(next(drive.glob("*/0")), tmp_path / "twice" / name / "0")
    evaluate(FORMAT_3_MODEL, tmp_path / "twice")
    with shutil.copy(tmp_path / "report/moments.csv", tmp_path / "moments.csv").open() as file:
        rows = list(csv.DictReader(file))
    errors = [float(row["error_deg"]) for row in rows]
    assert (rows[0]["reason"], errors[0]) == ("large errors", max(errors))
    assert max(float(row["end"]) for row in rows) == 25
    assert len({row["start"] for row in rows}) == len(rows) > 3
    again = evaluate(FORMAT_3_MODEL, tmp_path / "twice", "--spans", tmp_path / "moments.csv")[2]
    assert again["frames"] == 100 * len(rows)


def test_a_worse_model_exits_with_3_and_a_better_or_equal_one_with_0(evaluate, drive, tmp_path):
    code, printed, results = evaluate(MODEL, drive, "--end", 25, "--against", FORMAT_3_MODEL)
    crps = results["against"]["figures"]["crps"]
    assert (code, crps["model"]) == (3, pytest.approx(results["crps"]))
    assert f"verdict: {MODEL} is clearly worse than {FORMAT_3_MODEL}" in printed
    assert "falls furthest behind" in (tmp_path / "report/report.html").read_text()
    code, _, results = evaluate(FORMAT_3_MODEL, drive, "--end", 25, "--against", MODEL)
    assert (code, results["against"]["verdict"]) == (0, "better")
    assert results["against"]["figures"]["crps"]["difference"] == pytest.approx(-crps["difference"])
    code, _, results = evaluate(MODEL, drive, "--end", 25, "--against", MODEL)
    assert (code, results["against"]["verdict"]) == (0, "undecided")


def test_compare_points_to_against(refused):
    assert "evaluate NEW DATA --against OLD" in refused("compare", MODEL, FORMAT_3_MODEL)


def test_the_drill_goes_by_the_parameters(evaluate, drive, tmp_path):
    (params := tmp_path / "vehicle.yaml").write_text(
        "supervisor: {ros__parameters: {trigger_time: 0.5, fault_trigger_time: 0.4}}"
    )
    _, printed, results = evaluate(
        FORMAT_3_MODEL, drive, "--end", 6, "--faults", "--params", params
    )
    rows = {row["fault"]: row for row in results["faults"]}
    assert (rows["none"]["trials"], rows["none"]["noticed"], rows["none"]["flagged"]) == (1, 0, 0)
    assert (rows["black"]["flagged"], rows["black"]["silent_misses"]) == (1, 0)
    assert rows["black"]["worst_seconds"] == pytest.approx(0.35)  # the eighth frame
    assert "right half covered" in printed
