"""One recording in several bags, several in one, and several cameras on one topic."""

from types import SimpleNamespace

import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.frames import folds
from support.bag_builder import SECOND, START, picture, report, steady_drive, write_mcap
from support.fixtures import road
from support.recordings import jpeg, read, write_bag


def test_files_that_follow_on_are_one_recording_whatever_their_names(tmp_path, icnlm):
    rgb = np.zeros((8, 8, 3), np.uint8)
    for name, first in (("b", 0), ("a", 1), ("lap_0", 2), ("lap_1", 600)):
        frames = [(START + (20 * first + k) * SECOND // 20, rgb, k) for k in range(20)]
        write_bag(tmp_path / f"{name}.bag", frames, "ros1")
    printed = icnlm("info", tmp_path)[1]
    assert printed.splitlines()[-1] == "a, b, lap_0 follow on in time, and count as one recording"


def test_the_folds_go_by_the_times():
    def drive(route, *starts, clock=START):
        stamps = np.concatenate([clock + (start + np.arange(60)) * SECOND for start in starts])
        return SimpleNamespace(route=route, stamps=stamps)

    drives = [drive("a", 0), drive("b", 60), drive("c", 1000, 5000), drive("d", 0, clock=0)]
    drives.append(drive("e", 60, clock=0))  # two simulators' clocks say nothing of each other
    numbers = np.repeat(np.arange(5), [len(each.stamps) for each in drives])
    data = type("Data", (SimpleNamespace,), {"__len__": lambda _: len(numbers)})(
        drives=drives, drive_numbers=numbers, stamps=np.concatenate([d.stamps for d in drives])
    )
    data.angles, data.takeovers = np.zeros(len(numbers)), np.zeros(len(numbers), bool)
    first, second, *others = folds.choose_folds(data, 5, None).reshape(6, 60).tolist()
    assert first == second
    assert sorted(map(np.mean, [first, *others])) == [0, 1, 2, 3, 4]


def test_bags_of_two_recorders_are_read_together(tmp_path):
    messages = list(steady_drive(20))
    write_mcap(tmp_path / "front.mcap", [each for each in messages if each[0] == "/camera"])
    signals = [each for each in messages if each[0] != "/camera"]
    write_mcap(tmp_path / "can first.mcap", signals[:10])
    write_mcap(tmp_path / "can later.mcap", signals[10:])
    assert read(tmp_path)[3] == pytest.approx(range(20), abs=1e-4)
    write_mcap(tmp_path / "other car.mcap", signals)
    drives = {drive.name: drive for drive in find_drives([tmp_path], SourceSettings())}
    assert drives["front"].lacks_steering()
    assert "several bags with the same topics overlap" in drives["front"].notes[0]


def test_a_macs_hidden_twins_are_no_part_of_a_bag(tmp_path):
    frames = [(START + k * SECOND // 20, np.zeros((8, 8, 3), np.uint8), k) for k in range(5)]
    for file in list(write_bag(tmp_path / "drive", frames).iterdir()):
        file.with_name(f"._{file.name}").write_bytes(b"\0\5\x16\7".ljust(4096, b"\0"))
    drive, _, _, angles = read(tmp_path)
    assert (angles, drive.notes) == (pytest.approx(range(5), abs=1e-4), [])


def two_cameras(path, ids):
    views, messages = [jpeg(road(0)), jpeg(road(2)[::-1])], []
    for index in range(40):
        image = picture(index / 40, views[index % 2].tobytes())
        image.header.frame_id = ids[index % 2]
        messages += [
            ("/camera", index / 40, image),
            ("/steering", index / 40, report(index / 40, index)),
        ]
    return write_mcap(path / "a.mcap", messages)


def test_two_cameras_on_one_topic_are_separated_by_their_frame_ids(tmp_path):
    path = two_cameras(tmp_path, ["front", "rear"])
    with pytest.raises(IcnlmError, match="--image-topic /camera:ID of front, rear"):
        read(path)
    with pytest.raises(IcnlmError, match="has no frame id 'left'"):
        read(path, image_topic="/camera:left")
    drive, _, _, angles = read(path, image_topic="/camera:rear")
    assert (angles, drive.notes) == (pytest.approx(range(1, 40, 2), abs=1e-4), [])


def test_two_cameras_of_one_name_are_refused(tmp_path):
    with pytest.raises(IcnlmError, match="jumps between the views of two cameras"):
        read(two_cameras(tmp_path, ["camera", "camera"]))
