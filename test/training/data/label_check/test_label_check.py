import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.signals.signal import Signal
from icnlm_ros.training.data.label_check import agreement, turning, verdicts, zero
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track, record_track
from support.recordings import samples, write_bag

STAMPS = np.arange(600) * 50_000_000


def wandering(seed):
    return gaussian_filter1d(np.random.default_rng(seed).standard_normal(len(STAMPS)), 5)


@given(st.integers(0, 1000), st.sampled_from([-1, 1]), st.integers(-30, 30))
def test_any_sign_and_lag_are_found(seed, sign, steps):
    turns, lag = wandering(seed), steps / 20
    labels = Signal(STAMPS + round(lag * 1e9), sign * turns)
    seen = turns + np.random.default_rng(seed + 1).normal(0, turns.std() / 5, len(turns))
    found = agreement.judge(agreement.block_sums(STAMPS, seen, labels.at))
    assert found.lag == pytest.approx(lag, abs=0.051)
    assert found.is_reversed == (sign < 0)
    assert found.is_lagging == (abs(lag) > 0.2) or abs(steps) in (4, 5)


@given(st.integers(0, 1000), st.sampled_from([0, 1]), st.integers(20, 600))
def test_a_drive_that_is_too_straight_raises_nothing(seed, steering, count):
    labels = Signal(STAMPS, steering * wandering(seed))
    seen = np.random.default_rng(seed + 1).standard_normal(count)
    assert not agreement.judge(agreement.block_sums(STAMPS[:count], seen, labels.at)).is_clear


@pytest.fixture(scope="module")
def track(tmp_path_factory):
    record_track(folder := tmp_path_factory.mktemp("track"), Track(201, seconds=16))
    return folder


def test_info_estimates_the_camera(track, icnlm):
    _, output, errors = icnlm("info", track, "--check", "--wheelbase", GEOMETRY.wheelbase)
    found = {name: float(value) for name, value in re.findall(r"(\S+) \+?(-?\d\.\d+)", output)}
    assert found["correlation"] > 0.9
    assert found["--horizon"] == pytest.approx(GEOMETRY.horizon, abs=0.015)
    assert found["--focal-length"] == pytest.approx(GEOMETRY.focal_length, rel=0.1)
    assert not errors


def test_training_warns_of_a_reversed_sign(track, tmp_path, icnlm):
    mirrored = [(stamp, rgb, -angle) for stamp, rgb, angle in samples(track)]
    bag = write_bag(tmp_path / "drive", mirrored)
    quick = ("--epochs", 1, "--every", 4, "--folds", 2)
    assert "give --positive right" in icnlm("train", bag, "--out", tmp_path / "model", *quick)[2]
    manifest = json.loads((tmp_path / "model/manifest.json").read_text())
    assert any("--positive right" in warning for warning in manifest["training"]["warnings"])


def test_a_drive_is_checked_again_only_when_it_or_its_settings_change(track, tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "drive", samples(track))
    cache, measure, measured = tmp_path / "cache", turning.measure, []

    def measure_once(*arguments):
        measured.append(measured[0] if measured else measure(*arguments))
        return measured[0]

    def check(**options):
        drives = find_drives([bag], SourceSettings(**options))
        return verdicts.check_sample(drives, cache), len(measured)

    monkeypatch.setattr(turning, "measure", measure_once)
    (warning,), _ = check(positive="right")
    assert warning.endswith("give --positive left")
    assert check(positive="right") == ([warning], 1)
    assert check() == check() == ([], 2)
    for file in cache.glob("*/*/*.npz"):
        file.write_bytes(file.read_bytes()[:100])
    assert check() == check() == ([], 3)
    for file in find_drives([bag], SourceSettings())[0].sources():
        os.utime(file, (0, 0))
    assert check() == check() == ([], 4)
    assert len(list(cache.glob("*/*/*.npz"))) == 2


@pytest.mark.parametrize("name", ["road", "highway"])
def test_real_drives(real_data, name):
    def warnings(**options):
        drives = find_drives([real_data / name / "train"], SourceSettings(**options))
        return verdicts.check_sample(drives[:3])

    assert not warnings()
    sign, lag = warnings(positive="right", steering_lag=-0.5)
    assert sign.endswith("give --positive left")
    assert float(lag.rpartition("--steering-lag ")[2]) == pytest.approx(-0.05, abs=0.11)


@pytest.mark.parametrize("name", ["road", "highway"])
def test_a_real_curve_is_no_offset_and_five_degrees_are(real_data, name):
    drives = find_drives([real_data / name / "train"], SourceSettings())[2:6]
    checked = [verdicts.check_drive(drive, 400) for drive in drives]
    assert not verdicts.warnings(checked)
    (warning,) = verdicts.warnings([replace(each, straight=each.straight + 5) for each in checked])
    assert float(warning.rpartition("--steering-zero ")[2]) == pytest.approx(5, abs=2.5)


@given(st.integers(0, 1000), st.sampled_from([0.0, 5.0, -5.0]), st.sampled_from([0.0, 8.0]))
def test_an_offset_is_told_from_one_long_curve(seed, offset, curve):
    steering = curve + 1.5 * wandering(seed) / wandering(seed).std()
    seen = turning.Turning(STAMPS, 0.02 * steering)
    found = zero.offset(Signal(STAMPS, steering + offset).at(zero.straight_moments(seen)))
    assert found == (pytest.approx(offset, abs=0.5) if offset and not curve else None)
    assert zero.rests_off_zero(steering) == bool(curve)


def test_where_the_pictures_stand_still_the_labels_alone_are_doubted(tmp_path):
    still = [(int(stamp) + 10**9, np.zeros((8, 8, 3), np.uint8), -4.0) for stamp in STAMPS[:120]]
    drives = find_drives([write_bag(tmp_path / "drive", still)], SourceSettings())
    assert "rests at -4.0 steering-wheel degrees" in verdicts.check_sample(drives)[0]


def test_a_drive_whose_sensor_is_off_zero_gets_the_value_to_give(tmp_path, icnlm):
    record_track(tmp_path, Track(12, seconds=40))
    errors = icnlm("info", tmp_path, "--check", "--steering-zero", -5)[2]
    assert "wheel degrees while the pictures show straight driving" in errors
    assert float(errors.rpartition("--steering-zero ")[2]) == pytest.approx(0, abs=1)


@given(st.integers(0, 1000), st.floats(0.5, 20), st.floats(-10, 10))
def test_a_stick_snaps_to_zero_and_a_sensor_does_not(seed, spread, offset):
    wanted = wandering(seed) / wandering(seed).std()
    assert zero.snaps_to_zero(25 * np.sign(wanted) * (np.abs(wanted) > 0.4))
    assert not zero.snaps_to_zero(np.round(offset + spread * wanted, 1))


def test_a_sticks_zero_is_not_moved(track, tmp_path):
    """A joystick is released late, so it is at full lock when the car drives straight."""
    frames = samples(track)
    flicks = [(stamp, rgb, 0.0 if k % 8 == 0 else 30.0) for k, (stamp, rgb, _) in enumerate(frames)]
    (drive,) = find_drives([write_bag(tmp_path / "drive", flicks)], SourceSettings())
    checked = verdicts.check_drive(drive)
    assert len(zero.straight_moments(checked.seen)) > len(checked.straight) == 0
