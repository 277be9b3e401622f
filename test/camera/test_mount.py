"""Tests of estimating the camera's orientation from a sequence of frames."""

import cv2
import numpy as np
import pytest

from icnlm_ros.camera import health, motion
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.image_statistics import FOCUS
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.camera.mount import Mount, MountWatcher
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.recipes import choose_heading
from icnlm_ros.training.simulator.rendered_road.track import Track

TRACK, SIZE = Track(80, 20), (motion.WIDTH, motion.HEIGHT)


def watch(seconds, rate, view):
    watcher = MountWatcher((0.5, 0.45), health.PERIOD)
    return [
        watcher.update(round(1e9 * time), lambda t=time: Frame(cv2.resize(view(t), SIZE)))
        for time in np.arange(round(seconds * rate)) / rate
    ]


def test_a_turned_camera_is_not_reported_before_there_is_evidence():
    seen = watch(8, 20, lambda time: TRACK.view(time, 0, 0.05))
    assert set(seen[:9]) == {Mount()}
    assert 0.51 < seen[-1].leftmost <= 0.5 + 0.05 * 1.1 <= seen[-1].rightmost


ORDERS = {  # (stamp index, picture index) of each frame sent, at 20 Hz
    "every second twice": [(k, k) for k in range(160) for _ in range(1 + k % 2)],
    "every third out of turn": [(k + step,) * 2 for k in range(0, 159, 3) for step in (0, 2, 1)],
    "each twice, with a new stamp": [(k, k - k % 2) for k in range(160)],
}


@pytest.mark.parametrize("order", ORDERS)
def test_frames_that_repeat_or_swap_do_not_hide_a_turned_camera(order):
    watcher = MountWatcher((0.5, 0.45), health.PERIOD)
    for stamp, picture in ORDERS[order]:
        mount = watcher.update(
            stamp * 50_000_000,
            lambda k=picture: Frame(cv2.resize(TRACK.view(k / 20, 0, 0.05), SIZE)),
        )
    assert 0.5 < mount.leftmost <= 0.5 + 0.05 * 1.1 <= mount.rightmost


@pytest.mark.parametrize("crop", [(0.0, 1.0, 0.0, 1.0), (0.45, 1.0, 0.0, 1.0)])
def test_the_mount_estimate_does_not_depend_on_the_crop_or_on_skipped_frames(crop):
    preprocessing = Preprocessing(
        crop, 80, 60, 4 / 3, heading=choose_heading(CarSettings(), crop[0])
    )
    every, some = FrameIntake(preprocessing), FrameIntake(preprocessing)
    for index in range(121):
        frame, stamp = Frame(TRACK.view(index / 20, 0, 0.05)), (1 + index) * 50_000_000
        stats = every.accept(frame, stamp).image_stats
        if index % 4:
            some.pass_over(frame, stamp)
        else:
            assert some.accept(frame, stamp).image_stats == pytest.approx(stats, abs=1e-5)
    assert 0.51 < stats[FOCUS][0] <= 0.5 + 0.05 * 1.1 <= stats[FOCUS][1]


WIDE, LEVER = 0.6, 1.8  # a focal length, and the metres from the rear axle to the camera
ONE_DEGREE = 0.018 * WIDE


@pytest.fixture
def drive(monkeypatch):
    """Return a function that finds the focus of expansion from a street's simulated flow."""
    monkeypatch.setattr(motion, "track", lambda places, flow: (places, flow))

    def columns(speeds, curvature=0.0, turned=0.0, drift=0.0):
        random, finder = np.random.default_rng(0), motion.FocusFinder(0.2, 0.5, 0.5, WIDE)
        for speed in speeds:
            ahead = random.uniform(3, 12, 100)
            right, down = ahead * random.uniform(-0.8, 0.8, 100), random.uniform(-1.5, 1.5, 100)
            step, turn = speed * 0.1, speed * 0.1 * curvature
            moved = right + turn * (ahead + LEVER) - turned * step - drift * 0.1
            first = WIDE * motion.WIDTH * np.array([right, down]) / ahead
            second = WIDE * motion.WIDTH * np.array([moved, down]) / (ahead - step - turn * right)
            flow = (second - first).T + random.normal(0, 0.1, (100, 2))
            finder.add((first + second).T / 2 + np.array(SIZE) / 2, flow, 0.1)
        return finder.columns

    return columns


@pytest.mark.parametrize("side", [-1, 1])
def test_a_small_sideways_drift_in_a_crawl_to_a_stop_is_no_turned_camera(drive, side):
    left, right = drive([*np.linspace(2, 0, 15), *[0] * 10], drift=0.15 * side)
    assert left - ONE_DEGREE < 0.5 < right + ONE_DEGREE


def test_a_bend_is_not_taken_for_straight_driving_because_the_car_is_slow(drive):
    assert drive([1.5] * 30, curvature=0.03) == motion.ANYWHERE


@pytest.mark.parametrize(("speed", "pairs"), [(8, 10), (2, 50)])
def test_a_turned_camera_is_found_and_stays_so_after_a_stop(drive, speed, pairs):
    left, right = drive([*[speed] * pairs, *np.linspace(speed, 0, 15), *[0] * 50], turned=0.06)
    assert left > 0.5 + ONE_DEGREE
    assert (left + right) / 2 == pytest.approx(0.5 + 0.06 * WIDE, abs=ONE_DEGREE)
