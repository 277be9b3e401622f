"""Signs, times and labels that cannot be right, in any drive."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.bags.imu import yaw_rates
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.tables.times import filled
from support.bag_builder import header, make, picture, report, twist, write_mcap
from support.recordings import read, read_log, write_images, write_table

DEGREES = {"angle_unit": "wheel-deg", "positive": "left"}
SMALL = {"wheelbase": 0.33, "steering_ratio": 1.0}
RATE = 2 * np.tan(0.1) / 0.33  # at 2 m/s, with the tires 0.1 rad to the left


def bag(folder, **topics):
    messages = [
        (f"/{topic}", k / 20, message(k / 20))
        for k in range(20)
        for topic, message in {"camera": picture, **topics}.items()
    ]
    return write_mcap(folder / "a.mcap", messages)


def imu(up, rate=RATE, gravity=9.81):
    def along(size):
        return make("geometry_msgs/Vector3", *(size * np.array(up, float)))

    level, unknown = make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
    parts = level, unknown, along(rate), unknown, along(gravity), unknown
    return lambda time: make("sensor_msgs/Imu", header(time), *parts)


@pytest.mark.parametrize(
    ("topics", "options"),
    [
        ({"odom": lambda _: twist(-2, -RATE)}, {"steering": "/odom"}),
        ({"odom": lambda _: twist(-2, 0), "imu": imu((0, 0, 1))}, {}),
        ({"imu": imu((0, -1, 0))}, {}),
        ({"imu": imu((0, 0, -1))}, {}),
        ({"imu": imu((0, -0.8, -0.6))}, {}),
        ({"imu": imu((0, 0, 1), gravity=0)}, {}),
        ({"imu": imu((0, 0, 1), gravity=1)}, {}),
        ({"imu": imu((0, 0, -1), np.degrees(RATE), gravity=1)}, {}),
    ],
)
def test_a_left_turn_stays_one_with_any_sign_axis_or_unit(tmp_path, topics, options):
    path = bag(tmp_path, **{"odom": lambda _: twist(2, 0)} | topics)
    log = read_log(path, **SMALL, **options or {"steering": "/imu", "speed": "/odom"})
    assert log.steering.values == pytest.approx(np.degrees(0.1))
    assert log.speed.values == pytest.approx(2)


def test_a_vescs_gentle_bend_is_known_by_its_topic():
    values = np.tile([[0], [0], [2.0], [0], [0], [1]], 5)
    assert yaw_rates(values, "/car/sensors/imu/raw", print) == pytest.approx(np.radians(2))


def test_the_way_that_a_car_mostly_drives_is_forwards(tmp_path):
    table = write_table(tmp_path, {"angle": range(10), "v": 8 * [-1] + 2 * [1]})
    angles = read(table, speed="v", **DEGREES)[3]
    assert np.flatnonzero(np.isfinite(angles)).tolist() == list(range(8))


@given(st.sets(st.integers(0, 19), max_size=17), st.integers(1, 10**9))
def test_missing_times_of_an_even_pace_are_restored(missing, step):
    times = 10**18 + step * np.arange(20)
    assert (filled([None if k in missing else t for k, t in enumerate(times)]) == times).all()


def test_one_missing_time_loses_no_other(tmp_path):
    times = ["" if k == 7 else k / 10 for k in range(11)]
    drive, stamps, *_ = read(write_table(tmp_path, {"time": times, "angle": range(11)}), **DEGREES)
    assert np.diff(stamps) == pytest.approx(10**8)
    assert "first line 9" in drive.notes[0]


def test_a_second_run_follows_the_first_however_short(tmp_path):
    times = [*np.arange(8) / 10, *np.arange(8) / 10 + 0.03]
    table = write_table(tmp_path, {"time": times, "angle": range(16)})
    assert read(table, **DEGREES)[3].tolist() == list(range(16))


def test_timed_steering_that_starts_again_cannot_be_matched(tmp_path):
    write_images(tmp_path, [f"170000000{k}.000.jpg" for k in range(3)])
    rows = (f"{1700000000 + k % 20 / 10 + k // 20 / 100},{k}" for k in range(40))
    (tmp_path / "can.csv").write_text("\n".join(["time,angle", *rows]))
    with pytest.raises(IcnlmError, match="line 22, column time: starts again"):
        read(tmp_path, **DEGREES)


@pytest.mark.parametrize(("gap", "drives"), [(1, 1), (86400, 2), (0, 2)])
def test_numbered_files_are_one_bag_only_if_they_follow_on(tmp_path, gap, drives):
    for number in range(2):
        times = number * gap + np.arange(20) / 20
        messages = [m for t in times for m in (("/c", t, picture(t)), ("/s", t, report(t, 1)))]
        write_mcap(tmp_path / f"run_{number}.mcap", messages)
    assert len(find_drives([tmp_path], SourceSettings())) == drives


@pytest.mark.parametrize(
    ("images", "angles", "kept"),
    [
        ([0, 1, 2, 0, 1], [1, 2, 3, -1, -2], [3, -1, -2]),  # overwritten
        ([0, 0, 1, 1, 2], [1, 2, 3, 4, 5], [1, 3, 5]),  # the logger is faster than the camera
        ([0, 1, 2, 1, 0], [1, 2, 3, 2, 1], [1, 2, 3]),  # oversampled
    ],
)
def test_a_picture_gets_one_label(tmp_path, images, angles, kept):
    table = write_table(tmp_path, {"image": [f"{k}.jpg" for k in images], "angle": angles})
    drive, *_, found = read(table, **DEGREES)
    assert (found.tolist(), "2 rows are left out" in drive.notes[0]) == (kept, True)


def test_every_picture_with_both_signs_is_refused(tmp_path):
    table = write_table(tmp_path, {"image": 2 * ["a.jpg", "b.jpg"], "angle": [1, 2, -1, -2]})
    with pytest.raises(IcnlmError, match="every image twice, with opposite signs"):
        read(table, **DEGREES)


def test_a_speed_that_is_not_read_is_named(tmp_path):
    drive = read(write_table(tmp_path, {"angle": [1, 2], "Speed_kmh": [5, 5]}), **DEGREES)[0]
    assert any("--speed speed_kmh" in note for note in drive.notes)


def test_a_uuid_in_the_names_holds_no_numbers(tmp_path):
    ids = "6fa459ea-ee8a-3ca4-894e-db77e160355e", "a1b2c3d4-e5f6-11e9-8c1d-00044be5a1b2"
    write_images(tmp_path, [f"xy_{7 + k:03}_070_{each}.jpg" for k, each in enumerate(ids)])
    assert read(tmp_path, steering="name:1", **DEGREES)[3].tolist() == [7, 8]


@pytest.mark.parametrize("named", ["", "images"])
@pytest.mark.parametrize(
    ("files", "words"),
    [
        (["sensors/can.csv"], "another folder .sensors/can.csv.*--images"),
        ([f"labels/{k}.json" for k in range(5)], "labels has 5 .json files"),
        (["labels.npy"], "labels.npy that cannot be read"),
        ([], "no table of labels; add one"),
    ],
)
def test_labels_that_are_not_read_are_named(tmp_path, named, files, words):
    write_images(tmp_path / "images", [f"{k}.jpg" for k in range(5)])
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(__file__, tmp_path / name)
    with pytest.raises(IcnlmError, match=words):
        read(tmp_path / named)


@pytest.mark.parametrize("start", [0, 2, 3.1])
def test_a_twist_in_the_worlds_frame_gives_the_cars_speed(tmp_path, start):
    def in_world(time):
        message, heading = twist(0, RATE), start + 3 * time
        message.linear.x, message.linear.y = 2 * np.cos(heading), 2 * np.sin(heading)
        return message

    log = read_log(bag(tmp_path, odom=in_world), **SMALL, steering="/odom")
    assert log.steering.values == pytest.approx(np.degrees(0.1))
    assert log.speed.values == pytest.approx(2)


def test_a_yaw_rate_in_degrees_is_refused_until_its_unit_is_given(tmp_path):
    rate = np.degrees(2 * np.tan(0.1) / 2.8)
    path, car = (
        bag(tmp_path, odom=lambda _: twist(2, rate)),
        {"steering": "/odom", "wheelbase": 2.8},
    )
    with pytest.raises(IcnlmError, match="--angle-unit yaw-rate-deg"):
        read_log(path, **car)
    log = read_log(path, **car, angle_unit="yaw-rate-deg")
    assert log.steering.values == pytest.approx(np.degrees(0.1))


def test_a_yaw_rate_in_degrees_is_doubted_at_speed_where_its_angle_is_possible(tmp_path):
    drive = read(bag(tmp_path, odom=lambda _: twist(30, 0.8)), steering="/odom", wheelbase=2.8)[0]
    assert "need a racing car's grip" in " ".join(drive.notes)


@pytest.mark.parametrize(("speed", "last", "labels"), [(8, 0, 0), (8, 0.1, 60), (0, 0, 60)])
def test_a_steering_that_never_moves_in_a_moving_car_is_no_label(tmp_path, speed, last, labels):
    write_images(tmp_path, [f"{k}.jpg" for k in range(60)])
    rows = [f"{k}.jpg,{k * 0.4:.1f},{last * (k == 59)},{speed}" for k in range(60)]
    (tmp_path / "labels.csv").write_text("\n".join(["image,time,angle,speed", *rows]))
    drive, _, _, angles = read(tmp_path, **DEGREES, speed="speed")
    assert np.isfinite(angles).sum() == labels
    assert ("never changes" in " ".join(drive.notes)) == (not labels)


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!"])
def test_a_row_that_begins_with_a_spreadsheets_error_is_no_comment(tmp_path, error):
    write_images(tmp_path, [f"{k}.jpg" for k in range(4)])
    rows = [f"{error if k == 2 else k},{k}.jpg,{k}" for k in range(4)]
    text = "\n".join(["lap,image,angle", "# a comment,9.jpg,9", *rows])
    (tmp_path / "labels.csv").write_text(text, encoding="utf-8")
    assert read(tmp_path, **DEGREES)[3].tolist() == [0, 1, 2, 3]
