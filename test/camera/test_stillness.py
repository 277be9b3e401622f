"""Detection of an image that stands still although no two frames are identical."""

import itertools
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros import Predictor, Supervisor
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.training.simulator.rendered_road.track import Track
from support.fixtures import MODEL, road

TRACK = Track(80, 20)
VIEWS = [TRACK.view(index / 20) for index in range(60)]


def still_times(frames):
    intake = FrameIntake(Preprocessing((0.5, 1.0, 0.0, 1.0), 80, 30, 4 / 3), watch_mount=False)
    times = []
    for index, frame in enumerate(frames):
        intake.accept(Frame(frame), (1 + index) * 50_000_000)
        times.append(intake.check_health())
    return times


def disturbed(view, index, noise, flicker=0.0, clock_row=None):
    random = np.random.default_rng(index)
    change = random.normal(0, noise, (*view.shape[:2], 1)) + random.uniform(-flicker, flicker)
    frame = np.clip(view + change, 0, 255).astype(np.uint8)
    if clock_row is not None:
        text = f"12:{index * 37 % 60:02}:{index * 7919 % 1000:03}"
        cv2.putText(frame, text, (10, clock_row), cv2.FONT_HERSHEY_SIMPLEX, 1, (255, 255, 255), 2)
    return frame


@settings(max_examples=20)
@given(st.integers(1, 8), st.floats(1, 10), st.floats(0, 4), st.none() | st.integers(25, 235))
def test_noise_flicker_and_a_clock_are_nothing_new(buffers, noise, flicker, clock_row):
    frames = (disturbed(VIEWS[k % buffers], k, noise, flicker, clock_row) for k in range(30))
    assert still_times(frames).count(0.0) <= buffers + 4  # each is new once; 4 are under 0.25 s


@pytest.mark.parametrize("width", [160, 640, 800, 1920])
def test_heavy_noise_is_nothing_new_at_any_size(width):
    view = cv2.resize(VIEWS[0], (width, width * 3 // 4))
    assert still_times(disturbed(view, k, noise=10) for k in range(11))[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("buffers", [1, 2, 3, 32])
@pytest.mark.parametrize("start", [8, 9, 10, 11])
def test_the_time_counts_from_the_last_new_frame_whenever_the_camera_freezes(start, buffers):
    shown = [*range(start + buffers), *(start + k % buffers for k in range(6))]
    times = still_times(disturbed(VIEWS[index], k, noise=2) for k, index in enumerate(shown))
    assert times == pytest.approx([0] * (len(shown) - 2) + [0.25, 0.3])


def seconds_to_a_handover(garbled, start=8):
    """Return the time from the first frozen frame to a handover, with stillness as the only cue."""
    frozen = (
        VIEWS[20 + k] if is_odd else VIEWS[start]
        for k, is_odd in zip(range(40), itertools.cycle(garbled))
    )
    views, supervisor = [*VIEWS[: start + 1], *frozen], Supervisor()
    frame = {"status": 1, "mean": 0.0, "variance": 0.0, "variance_limit": 1.0, "novelty": 0.0}
    for k, time in enumerate(still_times(disturbed(view, k, 2) for k, view in enumerate(views))):
        decision = supervisor.observe(SimpleNamespace(**frame, still_time=time), k / 20, 16.0)
        if decision.requested:
            assert decision.causes == (Cause.CAMERA_FAULT,)
            return (k - start) / 20
    return None


@pytest.mark.parametrize("start", [8, 9, 10, 11])
@pytest.mark.parametrize(
    ("period", "burst", "promised"),
    [(10, 0, 0.85), (10, 1, 0.85), (5, 1, 0.85), (4, 1, 1.1), (2, 1, 1.1), (10, 3, 1.1)],
)
def test_a_still_picture_brings_a_handover_in_time_also_between_garbled_frames(
    period, burst, promised, start
):
    assert seconds_to_a_handover([False] * (period - burst) + [True] * burst, start) <= promised


@pytest.mark.parametrize(("light", "noise"), [(1.0, 0), (1.0, 10), (0.25, 2)])
def test_a_moving_car_keeps_showing_something_new(light, noise):
    frames = (disturbed(light * view, k, noise, clock_row=30) for k, view in enumerate(VIEWS))
    assert max(still_times(frames)) < 0.3


def test_a_prediction_has_the_time_and_a_single_image_has_none():
    predictor = Predictor(MODEL)
    times = [predictor.predict(road(4 * k), 1 + k / 10).still_time for k in range(4)]
    assert times == pytest.approx([0, 0, 0, 0.3])
    assert predictor.predict(road()).still_time == predictor.predict(road(1), 1.4).still_time == 0
