"""Frames that a camera's driver sends more than once."""

import pytest

from icnlm_ros import Predictor
from icnlm_ros.training.rendering.track import Track
from support.fixtures import LATEST_MODEL, TRACK_MODEL

TRACK = Track(80, 20)


def numbers(prediction):
    return prediction.mean, prediction.variance, prediction.novelty


@pytest.mark.parametrize("model", [TRACK_MODEL, LATEST_MODEL])
def test_a_frame_that_comes_twice_changes_no_answer(model):
    once, twice = (Predictor(model, frozen_repeats=3) for _ in range(2))
    for index in range(20):
        view, stamp = TRACK.view(index / 20), 1 + index / 20
        expected = numbers(once.predict(view, stamp))
        for _ in range(1 + index % 2):
            assert numbers(twice.predict(view, stamp)) == pytest.approx(expected, rel=1e-4)


def test_other_pictures_with_one_stamp_stay_single_images():
    predictor = Predictor(LATEST_MODEL)
    for view in map(TRACK.view, range(4)):
        assert numbers(predictor.predict(view, 0.0)) == pytest.approx(
            numbers(predictor.predict(view)), rel=1e-4
        )
