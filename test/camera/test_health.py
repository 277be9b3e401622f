"""When the health path runs, and how soon its result counts."""

import cv2
import numpy as np
import pytest

from icnlm_ros import Predictor, Supervisor
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.image_statistics import FOCUS
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.model.folder import load_model
from icnlm_ros.training.simulator.rendered_road.track import Track
from support.fixtures import FORMAT_4_MODEL, LATEST_MODEL

TRACK = Track(80, 20)
VIEWS = [TRACK.view(index / 20) for index in range(40)]


def renewals(model, stamps):
    """Return the numbers of the frames that are judged by other statistics than the one before."""
    intake, seen = FrameIntake(load_model(model).preprocessing), [None]
    for view, stamp in zip(VIEWS, stamps, strict=False):
        seen.append(intake.accept(Frame(view), round(1e9 * stamp)).image_stats[: FOCUS.start])
        intake.check_health()
    return [n for n in range(len(seen) - 1) if not np.array_equal(seen[n], seen[n + 1])]


def test_the_frame_is_described_five_times_a_second_and_before_format_5_always():
    assert renewals(LATEST_MODEL, np.arange(20) / 20) == [0, 2, 6, 10, 14, 18]
    assert renewals(FORMAT_4_MODEL, np.arange(6) / 20) == list(range(6))


def test_no_frame_is_judged_by_statistics_from_before_a_gap_or_a_jump_back():
    assert renewals(LATEST_MODEL, [5, 5.05, 5.1, 6, 6.05, 1, 1.05]) == [0, 2, 3, 5]


@pytest.mark.parametrize("onset", range(20, 25))
def test_a_sudden_fault_counts_from_the_next_frame_whenever_it_begins(onset):
    predictor, supervisor = Predictor(LATEST_MODEL), Supervisor()
    for index, view in enumerate(VIEWS):
        frame = cv2.blur(view, (15, 15)) if index >= onset else view
        prediction = predictor.predict(frame, index / 20)
        assert (prediction.checks["blurred"] > 1) == (index > onset)
        if supervisor.observe(prediction, index / 20, 5.0).requested:
            break
    assert (index - onset) / 20 <= 0.3
