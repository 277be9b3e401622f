"""The car is steered `10 t` degrees at the true time t, and the camera takes 20 frames a second."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.data.drives.bags.clocks import Times, frame_stamps
from support.bag_builder import nanoseconds, picture, report, write_mcap
from support.recordings import read

FRAMES = np.arange(2, 158) / 20


def true(time):
    return time


def record(path, camera=true, steering=true, recorder=true, latency=lambda _: 0.0, **options):
    """Write and read a bag whose three clocks are each a function of the true time."""
    messages = [(t, "/steering", report(steering(t), 10 * t)) for t in np.arange(400) / 50]
    messages += [(t + latency(t), "/camera", picture(camera(t))) for t in FRAMES]
    messages.sort(key=lambda each: each[0])
    write_mcap(path / "a.mcap", [(topic, recorder(t), message) for t, topic, message in messages])
    return read(path / "a.mcap", **options)


def restart(time):
    return time % 4.025


CLOCKS = {
    "hours behind": ({"camera": lambda t: t - 3 * 3600}, "lag those of /steering by 10800.00 s"),
    "ahead": ({"camera": lambda t: t + 0.8}, "/steering lag those of /camera by 0.80 s"),
    "half speed": ({"camera": lambda t: t / 2, "steering": lambda _: None}, "drift"),
    "drift": ({"camera": lambda t: 0.96 * t}, "drift"),
    "the steering's drift": ({"steering": lambda t: 1.04 * t}, "drift"),
    "a jump": ({"camera": lambda t: t + 0.5 * (t > 5)}, "jump apart, by 0.50 s"),
    "a jump and back": ({"steering": lambda t: t + (3 < t < 5)}, "/steering jump back"),
    "a loop": ({"camera": restart, "steering": restart}, "/camera and /steering jump back"),
    "a reset": ({"camera": restart, "steering": restart, "recorder": restart}, "jump back"),
    "whole seconds": ({"steering": lambda t: t // 1}, "repeat an old stamp"),
    "stuck": ({"camera": lambda t: min(t, 3)}, "repeat an old stamp"),
    "constant": ({"camera": lambda _: 7}, "/camera has no usable stamps"),
    "unset at first": ({"camera": lambda t: t if t > 1 else None}, "19 messages on /camera have"),
    "unset": ({"camera": lambda _: None, "steering": lambda _: None}, "no usable stamps"),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_the_labels_are_right_and_the_finding_is_told(tmp_path, name):
    clocks, words = CLOCKS[name]
    drive, stamps, _, angles = record(tmp_path, **clocks)
    labelled = np.isfinite(angles)
    assert angles[labelled] == pytest.approx(10 * FRAMES[labelled], abs=1e-3)
    assert labelled.sum() >= len(FRAMES) - 1
    assert np.all(np.diff(stamps) > 0)
    assert words in " ".join(drive.notes)


@pytest.mark.parametrize(
    "clocks",
    [
        {"latency": lambda _: 0.12},
        {"latency": lambda t: max(5 - t, 0) * (t > 3.5)},  # a stall, and then a burst
        {"latency": lambda t: max(0.7 - t, 0)},
        {"recorder": lambda t: 3 * t + 5000},
        {"recorder": lambda _: 0},
        {"latency": lambda _: 100},  # a converter writes one topic after the other
    ],
)
def test_stamps_of_one_clock_are_kept_in_silence(tmp_path, clocks):
    drive, stamps, _, angles = record(tmp_path, **clocks)
    assert angles == pytest.approx(10 * FRAMES, abs=1e-3)
    assert (stamps, drive.notes) == (list(map(nanoseconds, FRAMES)), [])


def test_the_latency_is_allowed_for_when_the_stamps_loop(tmp_path):
    angles = record(tmp_path, restart, restart, latency=lambda _: 0.08)[3]
    assert angles == pytest.approx(10 * FRAMES, abs=1e-3)


def test_a_lag_that_may_be_latency_is_the_users_to_decide(tmp_path):
    drive, _, _, angles = record(tmp_path, latency=lambda _: 0.8)
    assert angles == pytest.approx(10 * FRAMES, abs=1e-3)
    assert "by 0.80 s" in drive.notes[0]
    assert "--clock recorder" in drive.notes[0]
    angles = record(tmp_path, camera=lambda t: t - 0.8, clock="recorder")[3]
    assert angles == pytest.approx(10 * FRAMES, abs=1e-3)


def test_a_stale_sample_that_is_sent_again_labels_nothing(tmp_path):
    messages = []
    for time in FRAMES:
        measured = 2.0 if 2 < time < 5 else time
        messages += [("/steering", time, report(measured, 10 * measured))]
        messages += [("/camera", time, picture(time))]
    angles = read(write_mcap(tmp_path / "a.mcap", messages))[3]
    expected = np.where((FRAMES > 2) & (FRAMES < 5), np.nan, 10 * FRAMES)
    assert angles == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_messages_written_in_any_order(tmp_path):
    times = np.random.default_rng(0).permutation(FRAMES)
    messages = [("/camera", t, picture(t)) for t in times]
    messages += [("/steering", t, report(t, 10 * t)) for t in times]
    drive, _, _, angles = read(write_mcap(tmp_path / "a.mcap", messages))
    assert (angles, drive.notes) == (pytest.approx(10 * FRAMES, abs=1e-3), [])


def test_topics_that_never_meet(tmp_path):
    drive, _, _, angles = record(tmp_path, camera=lambda t: t + 100, latency=lambda _: 100)
    assert np.isnan(angles).all()
    assert "do not overlap" in drive.notes[0]


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=12))
def test_each_frame_gets_a_stamp_of_its_own(rows):
    stamps = frame_stamps(Times.of("/camera", [(a * 10**8 // 2, b * 10**8 // 2) for a, b in rows]))
    assert len(set(stamps.tolist())) == len(rows)
