"""The player with both nodes, as replay.launch.py starts them."""

import json
import math

import av
import cv2
import pytest
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, JointState

from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.fixtures import LATEST_MODEL, MODEL, TRACK_MODEL, road
from support.sample_drive import render_drive

FILES = ("vehicle.yaml", "replay.yaml")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    render_drive(folder, segments=2, frames=100, seed=1, failure=range(40, 50))
    return folder


def assert_same_handovers(live, offline):
    """Compare handovers with a tolerance, since the player does not wait for the supervisor."""
    assert (live["supervisor"]["recorded"], offline["supervisor"]["recorded"]) == (True, False)
    for recorded, found in zip(live["handovers"], offline["handovers"], strict=True):
        assert recorded["description"] == found["description"]
        for edge in ("start", "end"):
            assert recorded[edge] == pytest.approx(found[edge], abs=0.3)


@pytest.mark.parametrize("source", ["drive", "bag"])
def test_replay_loses_no_frame_and_gives_the_offline_metrics(graph, drive, tmp_path, icnlm, source):
    if source == "bag":
        icnlm("to-bag", drive, "--out", tmp_path / "bag")
        drive = tmp_path / "bag"
    recording = tmp_path / "recording"
    player = graph.start("player", data=drive, rate=0, record=recording, wait_for_nodes=True)
    graph.start("perception", files=FILES, model=MODEL)
    graph.start("supervisor", files=FILES)
    graph.until(lambda: not player.alive, timeout=60)
    assert player.popen.returncode == 0, player.output
    assert "played 200 frames, 200 answered" in player.output
    assert player.output.count("take over: bad frame, black") == 1
    assert "stale input" not in player.output

    said = icnlm("evaluate", MODEL, recording, "--out", tmp_path / "live")[2]
    assert "that perception has published" in said
    icnlm("evaluate", MODEL, drive, "--out", tmp_path / "offline")
    live, offline = (
        json.loads((tmp_path / n / "metrics.json").read_text()) for n in ("live", "offline")
    )
    for name in ("frames", "mae", "crps", "log_score", "coverage_90", "bad_frames", "novel_share"):
        assert live[name] == pytest.approx(offline[name]), name
    assert_same_handovers(live, offline)
    assert not live["warnings"]


def test_a_slow_replay_decides_as_one_in_real_time(graph, tmp_path):
    """A frame comes every 0.42 s, and the black ones last for less than the urgent time."""
    render_drive(tmp_path, segments=1, frames=16, seed=1, failure=range(5, 16))
    player = graph.start("player", data=tmp_path, rate=0.12, wait_for_nodes=True)
    graph.start("perception", files=FILES, model=MODEL)
    graph.start("supervisor", files=FILES, input_timeout=0.3)
    graph.until(lambda: not player.alive, timeout=60)
    (request,) = (line for line in player.output.splitlines() if "take over" in line)
    assert request.startswith("at 0.35 s")  # the third black frame
    assert request.endswith("take over: bad frame, black")


def test_the_player_alone_loops_with_its_clock_and_true_angle(graph, drive):
    for kind, topic in ((Image, "image"), (JointState, "true_angle"), (Clock, "/clock")):
        graph.listen(kind, topic)
    player, images = graph.start("player", data=drive, rate=5, loop=True), graph.heard["image"]
    graph.until(lambda: len(images) > 220)
    assert player.stop() == 0
    stamps = [(image.header.stamp.sec, image.header.stamp.nanosec) for image in images]
    assert stamps != sorted(stamps)
    assert graph.heard["true_angle"][0].name == ["steering_wheel", "steering_tire"]
    assert graph.heard["/clock"][0].clock.sec in range(2000, 2010)


def test_a_replay_of_format_2_records_its_checks_and_equals_the_offline_run(graph, tmp_path, icnlm):
    drive, recording = tmp_path / "drive", tmp_path / "recording"
    record_track(drive, Track(71, 8, Fault("blur", onset=4, growth=3)))
    player = graph.start("player", data=drive, rate=0, record=recording, wait_for_nodes=True)
    graph.start("perception", files=FILES, model=TRACK_MODEL)
    graph.start("supervisor", files=FILES)
    graph.until(lambda: not player.alive, timeout=60)
    icnlm("evaluate", TRACK_MODEL, recording, "--out", tmp_path / "live", "--video")
    icnlm("evaluate", TRACK_MODEL, drive, "--out", tmp_path / "offline")
    live, offline = (
        json.loads((tmp_path / n / "metrics.json").read_text()) for n in ("live", "offline")
    )
    assert live["crps"] == pytest.approx(offline["crps"])
    assert_same_handovers(live, offline)
    assert "camera fault" in live["supervisor"]["by_cause"]
    with av.open(tmp_path / "live/overlay.mp4") as video:
        skies = [frame.to_ndarray(format="rgb24")[70].mean() for frame in video.decode(video=0)]
    assert (len(skies), min(skies) > 30) == (160, True)


def test_a_still_picture_at_speed_is_a_fault_in_a_drive_and_in_its_recording(
    graph, tmp_path, icnlm
):
    (drive := tmp_path / "drive").mkdir()
    for index in range(40):
        cv2.imwrite(str(drive / f"{index}.png"), road(4 * index)[..., ::-1])
    rows = (f"{index}.png,{100 + index / 20},{index % 3},10" for index in range(40))
    (drive / "labels.csv").write_text("\n".join(["image,time,angle,speed", *rows]))
    (config := tmp_path / "car.yaml").write_text(
        "angle_unit: wheel-deg\npositive: left\nspeed: speed"
    )
    recording = tmp_path / "recording"
    player = graph.start("player", data=drive, config=config, rate=0, record=recording)
    graph.start("perception", files=FILES, model=MODEL)
    graph.until(lambda: not player.alive, timeout=60)
    for source, options in ((drive, ("--config", config)), (recording, ())):
        icnlm("evaluate", MODEL, source, *options, "--out", tmp_path / "report")
        supervisor = json.loads((tmp_path / "report/metrics.json").read_text())["supervisor"]
        assert "camera fault" in supervisor["by_cause"]


@pytest.mark.parametrize(("speed", "topic"), [(True, None), (False, None), (True, '""')])
def test_a_replay_hands_over_where_evaluate_does(graph, tmp_path, icnlm, speed, topic):
    """The car speeds up from 2 to 60 m/s for 1.5 s, which only a measured speed shows."""
    track, bag = Track(71, 7), BagWriter(tmp_path / "bag", 15.0, True)
    for index in range(140):
        stamp, is_fast = (2000 + index) * 50_000_000, 30 <= index < 60
        bag.write_labels(stamp, index / 50, (60.0 if is_fast else 2.0) if speed else math.nan)
        bag.write_image(stamp, track.view(index / 20) * (not 100 <= index < 106), "png")
    bag.close()
    given, options, data = {}, (), {"data": tmp_path / "bag", "record": tmp_path / "recording"}
    if topic:
        (params := tmp_path / "vehicle.yaml").write_text(
            f"/**/supervisor: {{ros__parameters: {{speed_topic: {topic}, latch: false}}}}"
        )
        given, options = {"params_file": params}, ("--params", params)
    player = graph.start("player", **data, **given, rate=0, wait_for_nodes=True)
    graph.start("perception", files=FILES, model=LATEST_MODEL)
    graph.start("supervisor", files=FILES)
    graph.until(lambda: not player.alive, timeout=60)
    icnlm("evaluate", LATEST_MODEL, data["record"], "--out", tmp_path / "live")
    icnlm("evaluate", LATEST_MODEL, data["data"], *options, "--out", tmp_path / "offline")
    live, offline = (
        json.loads((tmp_path / n / "metrics.json").read_text()) for n in ("live", "offline")
    )
    assert len(offline["handovers"]) == (2 if speed and not topic else 1)
    for recorded, found in zip(live["handovers"], offline["handovers"], strict=True):
        assert recorded["causes"] == found["causes"]
        edges = [found["start"], found["end"]]
        assert [recorded["start"], recorded["end"]] == pytest.approx(edges, abs=0.11)
