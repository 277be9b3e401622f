import json
import shutil
from types import SimpleNamespace

import av
import numpy as np
import pytest

from icnlm_ros import FrameStatus
from icnlm_ros.handover.policy import Decision, State
from icnlm_ros.training.data.drives.comma2k19 import SPEED, STEERING, VIDEO
from icnlm_ros.training.simulator.course import Moment
from icnlm_ros.training.simulator.loop import Step
from icnlm_ros.training.simulator.rendered_road.track import SETTINGS_FILE, Track, record_track
from icnlm_ros.training.simulator.tally import Tally, summarize
from support.fixtures import MODEL, TRACK_MODEL
from support.recordings import save


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("track")
    record_track(folder, Track(seed=50, seconds=16), segments=2)
    return folder


@pytest.fixture
def copy(recording, tmp_path):
    return shutil.copytree(recording, tmp_path / "copy") / "rendered_track-50"


@pytest.fixture
def simulate(icnlm, tmp_path):
    def run(*arguments, model=TRACK_MODEL):
        code, _, error = icnlm("simulate", model, *arguments, "--out", tmp_path / "report")
        assert code == 0, error
        return json.loads((tmp_path / "report/metrics.json").read_text())

    return run


def test_the_model_keeps_its_lane_beside_both_baselines(simulate, recording, tmp_path):
    side_by_side, results = simulate(recording), simulate(recording, "--video")
    assert side_by_side == results  # one video needs the drives one after the other
    model, straight, recorded = results["drivers"].values()
    assert results["seconds"] == pytest.approx(15.9)
    assert (recorded["departures"], recorded["max_offset"], recorded["autonomy"]) == (0, 0, 1)
    assert (model["departures"], straight["departures"] > 3) == (0, True)
    assert 0 < model["mean_offset"] < 0.2
    assert model["error_bars"]["departures"] == pytest.approx([0, 3.689], abs=1e-3)
    page = (tmp_path / "report/report.html").read_text()
    assert "The drives are rendered" in page
    assert page.count('src="data:image/svg') == 2
    with av.open(tmp_path / "report/overlay.mp4") as video:
        times = [frame.time for frame in video.decode(video=0)]
    assert (len(times), times[-1]) == (318, pytest.approx(15.9, abs=0.1))


def test_a_long_delay_loses_the_lane(simulate, recording):
    results = simulate(recording, "--steering-delay", 1.5)
    assert results["departures"] == sum(len(d["departures"]) for d in results["drives"]) > 0
    assert results["autonomy"] == pytest.approx(max(1 - 6 * results["departures"] / 15.9, 0))
    assert results["drivers"]["the recorded driver"]["max_offset"] == 0


def test_what_is_lacking_is_named_and_can_be_given(simulate, refused, copy, tmp_path):
    shutil.rmtree(copy / "1" / SPEED)
    line = refused("simulate", MODEL, copy / "1", "--wheelbase", 2.7, "--out", tmp_path / "out")
    assert "--camera-height, --horizon, --focal-length, a speed (--speed or --assume-speed)" in line
    results = simulate(
        copy, "--config", copy.parent / SETTINGS_FILE, "--assume-speed", 9, model=MODEL
    )
    assert results["warnings"] == [
        "rendered_track-50/1: has no speed log, so 9 m/s is assumed; "
        "if that is wrong, give --assume-speed"
    ]


def test_unlabelled_frames_are_left_to_the_driver_and_a_damaged_drive_is_skipped(simulate, copy):
    angles = np.load(copy / "0" / STEERING / "value")
    angles[40:60] = np.nan
    save(copy / "0" / STEERING / "value", angles)
    (copy / "1" / VIDEO).write_bytes(b"no video")
    results = simulate(copy)
    assert results["dropped_frames"] == {"unlabelled": 20}
    assert results["seconds"] == pytest.approx(6.95)
    assert list(results["skipped_drives"]) == ["rendered_track-50/1"]


def test_nothing_to_drive_along_and_a_misplaced_video_option_are_one_line(
    refused, recording, tmp_path
):
    command = ("simulate", TRACK_MODEL, "--out", tmp_path, recording)
    assert "320 below 50 m/s" in refused(*command, "--min-speed", 50, "--video")
    assert "not an .mp4" in refused(*command, "--video", recording)
    assert not list(tmp_path.iterdir())


def test_a_long_drive_keeps_a_short_trace_with_every_handover_and_departure():
    tally, prediction = Tally("long", 2.7), SimpleNamespace(status=FrameStatus.OK)
    for index in range(20_000):
        state = State.REQUESTED if 7001 <= index <= 7003 else State.NOMINAL
        moment = Moment(index * 50_000_000, 10.0, 0.0, None)
        departed = (index in (7003, 9000), False, False)
        tally.add(
            Step(moment, None, prediction, Decision(state, (), ""), 0.05, (0.2, 0, 0), departed)
        )
    assert 600 <= len(tally.trace) <= 1200
    assert [point.time for point in tally.trace if point.handover] == [pytest.approx(350, abs=2)]
    assert [each.warning for each in tally.departures] == [pytest.approx(0.15), None]
    results = summarize([tally])
    assert (results["autonomy"], results["mean_offset"]) == pytest.approx((0.988, 0.2))


@pytest.mark.parametrize(
    ("options", "metres"),
    [([], 1), (["--wheelbase", 0.3], 0.3), (["--wheelbase", 0.3, "--departure-distance", 2], 2)],
)
def test_the_departure_distance_suits_the_vehicle(simulate, recording, options, metres):
    results = simulate(recording / "rendered_track-50/0", *options)
    assert results["departure_distance"] == metres
    assert results["drivers"]["always straight"]["max_offset"] < metres + 0.5  # one step further
