"""Steering that is not an angle around zero, and implausible labels, in any format."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.common.steering import Convention
from icnlm_ros.settings import FilterSettings, SourceSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.signals.conversion import make_log
from icnlm_ros.training.data.drives.signals.signal import Found, Raw, Signal
from icnlm_ros.training.data.frames.filters import with_usual_angle
from support.bag_builder import header, make, picture, report, twist, write_mcap
from support.recordings import read, read_log, write_table

TIMES = np.arange(60) / 20
TIRE = 0.1 * np.sin(TIMES)  # [rad]
SPEEDS = 1 + TIMES
RATES = SPEEDS * np.tan(TIRE) / 0.33
SMALL = {"wheelbase": 0.33, "steering_ratio": 1.0}
DEGREES = {"steering": "/can:data", "angle_unit": "wheel-deg", "positive": "left"}


def bag(folder, *topics):
    """Write a bag from topics that are each given as a name with its timed messages."""
    messages = [("/camera", time, picture(time)) for time in TIMES]
    messages += [(name, time, each) for name, series in topics for time, each in series]
    return write_mcap(folder / "a.mcap", sorted(messages, key=lambda each: each[1]))


def floats(name, values, times=TIMES):
    return name, [(t, make("std_msgs/Float64", v)) for t, v in zip(times, values, strict=True)]


def motion(kind, time, speed, rate):
    moving, zero = twist(speed, rate), make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    level = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", 0.0, 0.0, 0.0), level)
    unsure, unknown = np.zeros(36), np.zeros(9)
    return {
        "Twist": moving,
        "TwistStamped": make("geometry_msgs/TwistStamped", header(time), moving),
        "Odometry": make(
            "nav_msgs/Odometry",
            header(time),
            "base_link",
            make("geometry_msgs/PoseWithCovariance", pose, unsure),
            make("geometry_msgs/TwistWithCovariance", moving, unsure),
        ),
        "Imu": make(
            "sensor_msgs/Imu", header(time), level, unknown, moving.angular, unknown, zero, unknown
        ),
    }[kind]


def motions(kind, speeds=SPEEDS, rates=RATES):
    rows = zip(TIMES, speeds, rates, strict=True)
    return "/motion", [(row[0], motion(kind, *row)) for row in rows]


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped", "Odometry", "Imu"])
def test_a_yaw_rate_becomes_the_tire_angle(tmp_path, kind):
    path, options = bag(tmp_path, motions(kind), floats("/speed", SPEEDS)), {"steering": "/motion"}
    (unnamed,) = find_drives([path], SourceSettings())
    assert "the yaw rate on /motion serves too, with --wheelbase" in unnamed.lacks_steering()
    with pytest.raises(IcnlmError, match="--wheelbase" + " .* and --speed" * (kind == "Imu")):
        read(path, **options)
    options |= {"speed": "/speed"} if kind == "Imu" else {}
    assert read(path, **options, **SMALL)[3] == pytest.approx(np.degrees(TIRE))


def test_an_angle_in_a_twist_is_read_as_the_user_says_with_a_word(tmp_path):
    options = {"steering": "/motion:angular.z", "angle_unit": "tire-rad", "steering_ratio": 1.0}
    drive, _, _, angles = read(bag(tmp_path, motions("Twist", rates=TIRE)), **options)
    assert angles == pytest.approx(np.degrees(TIRE))
    assert "meant for a yaw rate" in " ".join(drive.notes)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"yaw_rate": RATES, "speed": SPEEDS}, {"steering": "yaw_rate"}),
        (
            {"Yaw rate (deg/s)": np.degrees(RATES), "Speed [km/h]": 3.6 * SPEEDS},
            {"angle_unit": "yaw-rate"},
        ),
        ({"curvature": np.tan(TIRE) / 0.33}, {"steering": "curvature"}),
        ({"k": np.tan(TIRE) / 0.33}, {"steering": "k", "angle_unit": "curvature"}),
    ],
)
def test_a_tables_yaw_rate_or_curvature(tmp_path, columns, options):
    angles = read(write_table(tmp_path, columns), positive="left", **options, **SMALL)[3]
    assert angles == pytest.approx(np.degrees(TIRE))


def test_near_a_standstill_and_in_reverse_there_is_no_label(tmp_path):
    speeds = np.repeat([2.0, 0.05, -1.0], 20)
    path = bag(tmp_path, motions("TwistStamped", speeds, speeds * np.tan(TIRE) / 0.33))
    drive, _, _, angles = read(path, steering="/motion", **SMALL)
    assert angles[:20] == pytest.approx(np.degrees(TIRE[:20]))
    assert np.isnan(angles[20:]).all()
    assert "s were driven in reverse" in drive.notes[0]
    assert "20 of 60 yaw rates give no label" in drive.notes[1]


def test_a_measured_angle_in_reverse_is_no_label_unless_the_speeds_sign_is_wrong(tmp_path):
    steering = "/steering", [(time, report(time, 5.0)) for time in TIMES]
    for speeds, labelled in ((np.repeat([3.0, -1.5], 30), 30), (np.full(60, -3.0), 60)):
        drive, _, _, angles = read(bag(tmp_path, steering, floats("/v", speeds)), speed="/v")
        assert np.flatnonzero(np.isfinite(angles)).tolist() == list(range(labelled))
        assert "revers" in " ".join(drive.notes)


def test_a_tubs_throttle_tells_that_it_backs_up(tmp_path):
    write_table(tmp_path, {"unused": TIMES[:4]}).unlink()
    for k, throttle in enumerate([0.4, 0.3, -0.3, 0.0]):
        record = {"cam/image_array": f"{k}.jpg", "user/angle": 0.5, "user/throttle": throttle}
        (tmp_path / f"record_{k}.json").write_text(json.dumps(record))
    assert read(tmp_path, full_lock=20)[3] == pytest.approx([-10, -10, np.nan, -10], nan_ok=True)


def test_a_servo_command_around_a_centre(tmp_path):
    path = bag(tmp_path, floats("/can", 0.53 - 1.2 * TIRE))
    options = DEGREES | SMALL | {"angle_unit": "normalized", "positive": "right"}
    options["full_lock"] = math.degrees(1 / 1.2)
    assert "--steering-zero" in " ".join(read(path, **options)[0].notes)
    assert read(path, **options, steering_zero=0.53)[3] == pytest.approx(np.degrees(TIRE))


@pytest.mark.parametrize("repeated", [False, True])
def test_a_command_stands_until_the_next(tmp_path, repeated):
    changes = {0: 0.0, 20: 30.0, 22: 0.0, 45: -30.0}
    last = [max(k for k in changes if k <= index) for index in range(60)]
    sent = range(60) if repeated else changes
    series = [(TIMES[k], report(TIMES[last[k]], changes[last[k]])) for k in sent]
    path = bag(tmp_path, ("/steering", series))
    assert "--steering-hold" in " ".join(read(path)[0].notes)
    drive, _, _, angles = read(path, steering_hold=True)
    assert (angles, drive.notes) == (pytest.approx([changes[k] for k in last], abs=1e-4), [])


def test_a_table_holds_a_value_through_its_empty_cells(tmp_path):
    path = write_table(tmp_path, {"angle": ["", 3, "", "", -2, ""]})
    angles = read(path, angle_unit="wheel-deg", positive="left", steering_hold=True)[3]
    assert angles == pytest.approx([np.nan, 3, 3, 3, -2, -2], nan_ok=True)


@pytest.mark.parametrize("glitch", [-3276.7, 204.7])
def test_a_glitch_labels_no_frame_beside_it(tmp_path, glitch):
    values = np.where(np.arange(60) == 10, glitch, 2.0)
    drive, _, _, angles = read(bag(tmp_path, floats("/can", values, TIMES - 0.01)), **DEGREES)
    assert np.flatnonzero(angles != 2).tolist() == [9, 10, 59]
    assert f"impossible, such as {glitch:g}" in " ".join(drive.notes)


def test_values_in_another_unit_are_refused(tmp_path):
    path = write_table(
        tmp_path, {"angle": [1400, 1500, 1600], "speed": [20] * 3, "yaw_rate": [9] * 3}
    )
    with pytest.raises(IcnlmError, match=r"impossible, such as 1400; .*--steering-zero"):
        read(path, angle_unit="normalized", full_lock=25, positive="left")
    with pytest.raises(IcnlmError, match="must be in rad/s"):
        read(path, steering="yaw_rate", positive="left", wheelbase=2.7)


@pytest.mark.parametrize("every", [1, 5])
def test_two_publishers_give_no_label_while_both_send(tmp_path, every):
    idle = [(time + 0.02, report(time + 0.02, 0.0)) for time in TIMES[: 11 * every : every]]
    series = [(time, report(time, 40 + time)) for time in TIMES]
    drive, _, _, angles = read(bag(tmp_path, ("/drive", series + idle)))
    assert np.isnan(angles[: 11 * every]).all()
    assert angles[11 * every + 12 :] == pytest.approx(40 + TIMES[11 * every + 12 :], abs=1e-4)
    assert "/drive jumps between two sources" in drive.notes[0]


def test_a_tapped_key_is_no_second_publisher(tmp_path):
    taps = np.where(np.arange(60) % 5 == 2, 30.0, 0.0)
    series = [(time, report(time, angle)) for time, angle in zip(TIMES, taps, strict=True)]
    assert read(bag(tmp_path, ("/keys", series)))[3] == pytest.approx(taps, abs=1e-4)


def converted(values, stated, speeds=None, **options):
    stamps, notes = np.arange(len(values)) * 20_000_000, []
    speed = None if speeds is None else Raw("speed", Signal(stamps, speeds))
    found = Found(Raw("steering", Signal(stamps, values), published=True), stated, speed)
    return make_log(found, SourceSettings(**options), notes.append).steering.values, notes


@given(st.integers(0, 1000), st.floats(0, 20), st.sampled_from([0.1, 1.0]))
def test_a_noisy_or_coarse_sensor_is_no_second_source(seed, noise, step):
    values = np.random.default_rng(seed).normal(30 * np.sin(np.arange(500) / 40), noise)
    values = np.round(values / step) * step
    found, notes = converted(values, Convention("wheel-deg", "left"))
    assert (found, notes) == (pytest.approx(values), [])


@given(st.floats(-0.5, 0.5), st.floats(0.2, 6), st.floats(2.5, 3.8), st.sampled_from([-1, 1]))
def test_any_bicycles_yaw_rate_gives_its_angle_back(tire, wheelbase, speed, sign):
    stated = Convention("yaw-rate", "left" if sign > 0 else "right")
    rate = sign * speed * math.tan(tire) / wheelbase
    found, _ = converted([rate], stated, [speed], wheelbase=wheelbase)
    assert found == pytest.approx([math.degrees(tire)])


def test_a_real_drives_yaw_rate_gives_its_angles_back(real_data, tmp_path):
    for number, segment in enumerate(sorted((real_data / "highway/train").glob("*/*"))):
        log = read_log(segment)
        stamps = log.steering.stamps
        speeds, tire = log.speed.at(stamps), np.radians(log.steering.values / 14.8)
        times = (stamps - stamps[0]) / 1e9
        rows = zip(times, speeds, speeds * np.tan(tire) / 2.85, strict=True)
        messages = [("/odom", row[0], motion("Odometry", *row)) for row in rows]
        path = write_mcap(tmp_path / f"{number}.mcap", messages)
        found = read_log(path, steering="/odom", wheelbase=2.85, steering_ratio=14.8)
        assert np.nanmax(np.abs(14.8 * found.steering.values - log.steering.values)) < 0.1
        assert np.isfinite(found.steering.values).mean() > 0.99


@pytest.mark.parametrize(
    ("share", "limit", "words"),
    [(0.02, 90, ""), (0.1, 90, "are left out"), (0.7, None, "all are kept")],
)
def test_the_usual_largest_angle_never_drops_much_in_silence(share, limit, words):
    angles = np.where(np.arange(100) < 100 * share, 200.0, 5.0)
    with notes.collect() as noted:
        assert with_usual_angle(FilterSettings(), 90, angles).max_angle == limit
        assert with_usual_angle(FilterSettings(max_angle=50), 90, angles).max_angle == 50
    assert [words in text and "--max-angle" in text for text in noted.warnings] == [True] * bool(
        words
    )
