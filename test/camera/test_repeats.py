"""Frames that a camera's driver sends more than once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import FrameStatus, Predictor, Supervisor
from icnlm_ros.camera.frozen import RepeatCounter
from icnlm_ros.training.simulator.rendered_road.track import Track
from support.fixtures import FORMAT_3_MODEL, MODEL, TRACK_MODEL, road

TRACK = Track(80, 20)


def numbers(prediction):
    return prediction.mean, prediction.variance, prediction.novelty


@pytest.mark.parametrize("model", [TRACK_MODEL, FORMAT_3_MODEL])
def test_a_frame_that_comes_twice_changes_no_answer(model):
    once, twice = (Predictor(model, frozen_repeats=3) for _ in range(2))
    for index in range(20):
        view, stamp = TRACK.view(index / 20), 1 + index / 20
        expected = numbers(once.predict(view, stamp))
        for _ in range(1 + index % 2):
            assert numbers(twice.predict(view, stamp)) == pytest.approx(expected, rel=1e-4)


def test_other_pictures_with_one_stamp_stay_single_images():
    predictor = Predictor(FORMAT_3_MODEL)
    for view in map(TRACK.view, range(4)):
        assert numbers(predictor.predict(view, 0.0)) == pytest.approx(
            numbers(predictor.predict(view)), rel=1e-4
        )


def frozen(pictures, stamps=None):
    predictor = Predictor(MODEL, frozen_repeats=3)
    stamps = stamps or [1 + index / 20 for index in range(len(pictures))]
    answers = map(predictor.predict, map(road, pictures), stamps)
    return [each.status == FrameStatus.FROZEN for each in answers]


@pytest.mark.parametrize("buffers", [1, 2, 5, 32, 33, 80])
def test_a_ring_of_old_buffers_is_frozen_from_its_third_old_frame(buffers):
    found = frozen([index % buffers for index in range(buffers + 8)] + [100])
    assert found == [False] * (buffers + 2) + [True] * 6 + [False]


def test_a_loop_of_a_quarter_of_an_hour_is_frozen_for_most_of_its_second_pass():
    counter, samples = RepeatCounter(), np.random.default_rng(0).integers(0, 256, (18_000, 16))
    first, second = ([counter.count(each, each.copy) >= 3 for each in samples] for _ in range(2))
    assert not any(first)
    assert np.mean(second) > 0.4


@pytest.mark.parametrize("stamped", [True, False])
def test_with_their_defaults_predictor_and_supervisor_hand_over_for_one_repeated_frame(stamped):
    predictor, supervisor, requested = Predictor(MODEL), Supervisor(), []
    for index, picture in enumerate([road(0), *[road(4)] * 6]):
        now = 1 + index / 20
        prediction = predictor.predict(picture, now if stamped else None)
        requested.append(supervisor.observe(prediction, now).requested)
    assert requested == [False] * 6 + [True]  # within 0.3 s of the frame that froze
    assert prediction.status == (FrameStatus.FROZEN if stamped else FrameStatus.OK)


def test_one_stuck_buffer_among_live_ones_is_frozen():
    found = frozen([index % 2 * index for index in range(12)])
    assert found == [False] * 6 + [True, False] * 3


def test_a_short_recording_that_loops_is_not_frozen():
    assert not any(frozen([*range(15)] * 3, [1 + index / 20 for index in range(15)] * 3))


@given(st.lists(st.integers(1, 3), max_size=60))
def test_a_live_camera_may_send_each_frame_up_to_three_times(copies):
    """Its frames differ only in pixels that the network's input does not show."""
    counter, sample = RepeatCounter(), np.zeros(3, np.uint8)
    for number, times in enumerate(copies):
        counts = [counter.count(sample, lambda n=number: np.array([n])) for _ in range(times)]
        assert counts == list(range(times))
