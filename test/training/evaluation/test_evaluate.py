import csv
import json
import shutil

import av
import cv2
import numpy as np
import pytest

from icnlm_ros import Predictor
from icnlm_ros.training.data.drives.segment_writer import write_array
from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.fixtures import MODEL, TRACK_MODEL, road
from support.recordings import samples, write_bag, write_udacity_csv
from support.sample_drive import render_drive


@pytest.fixture
def evaluate(icnlm, tmp_path):
    """Return a function that runs `evaluate` and returns its metrics and prediction rows."""

    def run(*arguments, model=MODEL):
        code, _, error = icnlm("evaluate", model, *arguments, "--out", tmp_path / "report")
        assert code == 0, error
        with (tmp_path / "report/predictions.csv").open(newline="") as file:
            rows = list(csv.DictReader(file))
        return json.loads((tmp_path / "report/metrics.json").read_text()), rows

    return run


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_the_terminal_says_why_frames_were_bad(icnlm, tmp_path):
    render_drive(tmp_path / "drive", segments=1, frames=30, seed=1, failure=range(10, 14))
    printed = icnlm("evaluate", MODEL, tmp_path / "drive", "--out", tmp_path / "report")[1]
    assert "frames too bad to predict: 4 black\n" in printed


def test_a_camera_failure_shows_in_all_three_files(evaluate, tmp_path):
    render_drive(tmp_path / "drive", segments=1, frames=200, seed=1, failure=range(100, 120))
    results, rows = evaluate(tmp_path / "drive")
    assert (len(rows), results["frames"], results["bad_frames"]) == (200, 180, {"black": 20})
    assert results["supervisor"]["by_cause"] == {"bad frame": 1}
    assert np.flatnonzero(column(rows, "handover")).tolist() == list(range(102, 139))
    errors = np.abs(column(rows, "angle_deg") - column(rows, "mean_deg"))
    assert results["mae"] == pytest.approx(np.nanmean(errors))
    assert results["error_bars"]["mae"][0] <= results["mae"] <= results["error_bars"]["mae"][1]
    first = Predictor(MODEL).predict(samples(tmp_path / "drive", 1)[0][1])
    assert float(rows[0]["lower_90_deg"]) == pytest.approx(
        np.degrees(first.intervals[1].lower) * 15
    )
    page = (tmp_path / "report/report.html").read_text()
    assert "The drives are rendered" in page
    assert page.count("<img") == page.count('src="data:image/') >= 5


@pytest.mark.parametrize("source", ["rendered", "real"])
def test_the_same_frames_give_the_same_results_in_every_format(evaluate, tmp_path, request, source):
    if source == "real":
        segment = request.getfixturevalue("real_data") / "road/train/udacity|ch2-001/1"
    else:
        segment = request.getfixturevalue("segment")
    frames, folder = samples(segment, 40), tmp_path / "forms"
    shutil.copytree(segment, folder / "a_comma/0")
    shutil.make_archive(folder / "b_zip", "zip", folder / "a_comma")
    write_bag(folder / "c_mcap", frames, "mcap")
    write_bag(folder / "d_sqlite", frames, "sqlite3", "autoware")
    write_bag(folder / "e_ros1.bag", frames, "ros1", cameras=["/cam/compressed"])
    write_udacity_csv(folder / "f_csv", frames)
    results, rows = evaluate(folder, "--steering-ratio", 15)
    assert len(results["drives"]) == 6
    first, *others = ([r for r in rows if r["drive"] == d["name"]][:40] for d in results["drives"])
    for other, lossless in zip(others, [True] * 3 + [False] * 2, strict=True):
        assert column(other, "angle_deg") == pytest.approx(column(first, "angle_deg"), abs=1e-4)
        change = np.abs(column(other, "mean_deg") - column(first, "mean_deg"))
        assert change.mean() <= (0 if lossless else 0.2 * column(first, "std_deg").mean())
    assert others[-1][0]["time"] == "1479425536.199140153"


def test_a_training_drive_is_recognised_under_another_name(evaluate, icnlm, tmp_path):
    render_drive(tmp_path / "drive", segments=1, frames=300, seed=0)  # the model trained on this
    icnlm("to-bag", tmp_path / "drive", "--out", tmp_path / "holiday")
    (warning,) = evaluate(tmp_path / "holiday")[0]["warnings"]
    assert "holiday is in the training data too (as rendered_seed-0/0)" in warning


def test_drive_names_are_escaped_in_the_csv_and_the_html(evaluate, segment, tmp_path):
    shutil.copytree(segment, tmp_path / "data" / '=1+1,"<script>$\\x$ {{7}}' / "0")
    _, rows = evaluate(tmp_path / "data")
    page = (tmp_path / "report/report.html").read_text()
    assert rows[0]["drive"] == "'=1+1,\"<script>$\\x$ {{7}}/0"
    assert "<script>" not in page
    assert "&lt;script&gt;$\\x$ {{7}}" in page


def test_calibration_on_a_rendered_drive_with_a_known_distribution(evaluate, tmp_path):
    """Coverage is computed under the true conditional distribution, so it has no label noise."""
    from scipy.special import ndtr

    render_drive(tmp_path / "drive", segments=8, frames=300, seed=2)
    results, _ = evaluate(tmp_path / "drive")
    predictor, inside = Predictor(MODEL, levels=(0.5, 0.9, 0.95)), []
    for segment in (tmp_path / "drive").glob("*/*"):
        truth = (np.load(segment / "rendered" / name) for name in ("mean", "std"))
        for (_, rgb, _), mean, deviation in list(zip(samples(segment), *truth, strict=True))[::2]:
            bounds = 15 * np.degrees(np.array(predictor.predict(rgb).intervals)[:, 1:])
            inside.append(np.diff(ndtr((bounds - mean) / deviation))[:, 0])
    print("coverage", np.mean(inside, axis=0), "margin gap", results["margin_gap"])
    assert np.mean(inside, axis=0) == pytest.approx([0.5, 0.9, 0.95], abs=0.02)
    assert results["margin_gap"] < 0.02
    assert results["mae_ratio"] < 0.4


def test_a_sequence_gives_the_predictors_answers_and_a_video(evaluate, tmp_path):
    record_track(tmp_path / "drive", Track(70, 6, Fault("blur", onset=3, growth=2)))
    results, rows = evaluate(
        tmp_path / "drive", "--video", tmp_path / "film.mp4", model=TRACK_MODEL
    )
    predictor = Predictor(TRACK_MODEL)
    expected = [
        predictor.predict(rgb, stamp / 1e9) for stamp, rgb, _ in samples(tmp_path / "drive")
    ]
    assert column(rows, "std_deg") == pytest.approx(
        [15 * np.degrees(each.variance**0.5) for each in expected]
    )
    assert column(rows, "novelty") == pytest.approx([each.novelty for each in expected])
    assert "camera fault" in results["supervisor"]["by_cause"]
    with av.open(tmp_path / "film.mp4") as video:
        banners = [frame.to_ndarray(format="rgb24")[2, -2] for frame in video.decode(video=0)]
    assert [red > green for red, green, _ in banners] == column(rows, "handover").tolist()


def test_the_speed_decides_the_handovers_and_the_drift(evaluate, icnlm, tmp_path):
    record_track(tmp_path / "drive", Track(70, 4))
    (log,) = (tmp_path / "drive").rglob("speed/value")
    found = {}
    for speed in (10, 70):
        write_array(log, np.full_like(np.load(log), speed))
        found[speed] = evaluate(tmp_path / "drive", model=TRACK_MODEL)
        assert icnlm("simulate", TRACK_MODEL, tmp_path / "drive", "--out", tmp_path / "run")[0] == 0
        for results in (found[speed][0], json.loads((tmp_path / "run/metrics.json").read_text())):
            assert ("high variance" in results["supervisor"]["by_cause"]) == (speed == 70)
    (_, slow), (results, fast) = found.values()
    drift = column(fast, "drift_m")
    assert drift == pytest.approx(49 * column(slow, "drift_m"), nan_ok=True)
    errors = np.radians(column(fast, "mean_deg") - column(fast, "angle_deg"))[:30] / 15
    by_hand = 70**2 / 2.7 * 0.05 * errors @ (1.475 - 0.05 * np.arange(30))
    assert drift[0] == pytest.approx(by_hand, rel=1e-3)
    assert abs(results["drift"]["worst"][0]["metres"]) == pytest.approx(np.nanmax(np.abs(drift)))
    assert "The moments with the most drift" in (tmp_path / "report/report.html").read_text()
    printed = icnlm("evaluate", TRACK_MODEL, tmp_path / "drive", "--out", tmp_path / "report")[1]
    assert "a supervisor that knows the speed asks for 1 handover (high variance)" in printed


def test_a_wide_cameras_drive_is_evaluated_through_a_region(evaluate, tmp_path, icnlm):
    rows, predictor, means = ["image,angle"], Predictor(MODEL), []
    for index in range(12):
        view = cv2.resize(road(index), (480, 360))[..., ::-1]
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.pad(view, ((0, 0), (80, 80), (0, 0))))
        rows.append(f"{index}.png,{index}")
        means.append(predictor.predict(np.ascontiguousarray(view[..., ::-1])).mean)
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    roi = ("--roi", 0, 1, 0.125, 0.875)
    data = (tmp_path / "labels.csv", "--angle-unit", "wheel-deg", "--positive", "left", *roi)
    assert column(evaluate(*data)[1], "mean_deg") == pytest.approx(15 * np.degrees(means), abs=1e-3)
    assert "use --crop" in icnlm("train", *data, "--out", tmp_path / "model")[2]
    assert f"angle {means[0]:+.4f} rad" in icnlm("predict", MODEL, tmp_path / "0.png", *roi)[1]


@pytest.mark.parametrize(("write", "stale"), [(write_udacity_csv, False), (write_bag, True)])
def test_only_a_bags_gap_is_stale_input(evaluate, segment, tmp_path, write, stale):
    frames = [
        (t + (k >= 15) * 4 * 10**9, *rest) for k, (t, *rest) in enumerate(samples(segment, 30))
    ]
    write(tmp_path / "drive", frames)
    results, _ = evaluate(tmp_path / "drive", "--steering-ratio", 15)
    assert ("stale input" in results["supervisor"]["by_cause"]) == stale


def test_a_sticks_labels_are_scored_averaged_and_raw(evaluate, segment, tmp_path):
    flicks = [(t, rgb, 60.0 * (k % 6 < 2)) for k, (t, rgb, _) in enumerate(samples(segment, 60))]
    write_udacity_csv(tmp_path / "drive", flicks)
    results, rows = evaluate(tmp_path / "drive", "--steering-ratio", 15)
    assert column(rows, "angle_deg")[20:40] == pytest.approx(20, abs=0.1)
    assert column(rows, "raw_angle_deg") == pytest.approx([angle for *_, angle in flicks], abs=0.01)
    assert "average over 0.3 s" in (tmp_path / "report/report.html").read_text()
    plain, _ = evaluate(tmp_path / "drive", "--steering-ratio", 15, "--steering-average", 0)
    assert (results["steering_average"], plain["raw_labels"]) == (0.3, None)
    assert results["raw_labels"]["crps"] == plain["crps"] != results["crps"]


def test_a_comparison_says_once_that_the_labels_are_averaged(icnlm, segment, tmp_path):
    flicks = [(t, rgb, 60.0 * (k % 6 < 2)) for k, (t, rgb, _) in enumerate(samples(segment, 60))]
    write_udacity_csv(tmp_path / "drive", flicks)
    options = ("--steering-ratio", 15, "--against", MODEL, "--out", tmp_path / "report")
    code, _, error = icnlm("evaluate", MODEL, tmp_path / "drive", *options)
    assert (code, error.count("the steering is averaged over 0.3 s")) == (0, 1)


def test_a_car_without_a_steering_wheel_gets_tire_degrees(icnlm, segment, tmp_path):
    write_udacity_csv(tmp_path / "drive", samples(segment, 30))
    options = ("--steering-ratio", 1, "--out", tmp_path / "report")
    said = "".join(icnlm("evaluate", MODEL, tmp_path / "drive", *options)[1:])
    for text in (said, (tmp_path / "report/report.html").read_text()):
        assert ("tire degrees" in text, "steering-wheel" in text) == (True, False)
