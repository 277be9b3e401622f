"""Test the findings of `icnlm evaluate`: the ranked moments, --against and --faults."""

import csv
import json
import math
import shutil

import numpy as np
import pytest

from icnlm_ros.training.evaluation import faults
from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.bag_builder import make, picture, report, write_mcap
from support.fixtures import FORMAT_3_MODEL, LATEST_MODEL, MODEL
from support.recordings import jpeg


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
    assert [row["reason"] == "ordinary" for row in rows[:4]] == [False, True, True, False]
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
    assert (
        rows["late by 0.5 s"]["worst_seconds"],
        rows["dropped"]["worst_seconds"],
    ) == pytest.approx((0.35, 0.45))
    assert rows["frozen"]["worst_seconds"] == pytest.approx(0.5)  # from the third repeat on
    assert (rows["none"]["worst_seconds"], rows["black"]["missed_bound"]) == (
        None,
        pytest.approx(0.95),
    )


@pytest.mark.parametrize(
    ("times", "cells"),
    [
        ([0.1, math.inf, math.inf], ["2 of 3 (98%)", "over 3", "over 3"]),
        ([0.1, 0.2, math.inf], ["1 of 3 (86%)", "0.20", "over 3"]),
        ([0.1, 0.2, 0.4], ["0 of 3 (63%)", "0.20", "0.40"]),
        ([], ["0 of 0", "-", "-"]),
    ],
)
def test_a_missed_trial_counts_as_the_slowest(monkeypatch, times, cells):
    shares = {"flagged": 0.3, "silent_misses": 0.0}
    monkeypatch.setattr(faults.Drill, "silent_misses", lambda *_: {"glare": shares})
    monkeypatch.setattr(faults.Drill, "reactions", lambda *_: {"glare": times})
    assert faults.as_table(faults.Drill(None, []).run({"glare": None}))[1][3:] == cells


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Write a bag with takeovers at 2 s and at 5 s, whose camera goes black at 4.5 s."""
    track, messages = Track(71, 8), []
    for k in range(160):
        data = jpeg(track.view(k / 20) * (not 90 <= k < 100))
        flag = make("std_msgs/Bool", k < 40 or 60 <= k < 100)
        own = {"camera": picture(k / 20, data), "steering": report(k / 20, k / 50)}
        messages += [(f"/{n}", k / 20, m) for n, m in (own | {"controller/engaged": flag}).items()]
    return write_mcap(tmp_path_factory.mktemp("bag") / "day.mcap", messages)


def test_each_takeover_is_listed_with_its_request_and_comes_first(evaluate, day, tmp_path):
    _, printed, results = evaluate(LATEST_MODEL, day)
    found = [(each["seconds"], each["lead_seconds"]) for each in results["takeovers"]]
    assert found == [(2, None), (5, pytest.approx(0.4))]
    assert results["engaged"]["unasked_per_hour"] == pytest.approx(900)  # one in 4 s
    assert results["engaged"]["unasked_per_hour_bound"] == pytest.approx(900 * 4.744, rel=1e-3)
    assert "at 2.00 s of day: no request came before it" in printed
    assert [(row["reason"], row["start"]) for row in results["moments"][:2]] == [
        ("takeover", 2),
        ("takeover", 5),
    ]
    page = (tmp_path / "report/report.html").read_text()
    order = "1 takeover came with no request", str(LATEST_MODEL), "Each takeover", "The figures"
    assert sorted(order, key=page.index) == list(order)
    assert page.partition("Each handover")[0].count("data:image/jpeg") == 6


def test_the_figures_and_the_densities_are_files_of_their_own(evaluate, drive, tmp_path):
    evaluate(FORMAT_3_MODEL, drive, "--end", 3)
    assert b"<svg" in (tmp_path / "report/figures/calibration.svg").read_bytes()
    arrays = np.load(tmp_path / "report/densities.npz")
    with (tmp_path / "report/predictions.csv").open() as file:
        means = [float(row["mean_deg"]) for row in csv.DictReader(file)]
    masses = arrays["density"] * np.diff(arrays["grid_deg"][:, :2])
    assert masses.sum(axis=1) == pytest.approx(1, abs=0.01)
    assert (masses * arrays["grid_deg"]).sum(axis=1) == pytest.approx(means, abs=0.2)


def test_a_spans_file_is_never_overwritten(evaluate, refused, drive, tmp_path):
    out, own = tmp_path / "report", "drive,start,end\n*,1,2\n"
    for _ in range(2):
        evaluate(FORMAT_3_MODEL, drive, "--end", 2)
    (out / "moments.csv").write_text(own)
    given = "evaluate", FORMAT_3_MODEL, drive, "--spans", out / "moments.csv", "--out", out
    assert "is an input" in refused(*given)
    evaluate(FORMAT_3_MODEL, drive, "--end", 2)
    assert [file.read_text() for file in out.glob("*edited*")] == [own]
