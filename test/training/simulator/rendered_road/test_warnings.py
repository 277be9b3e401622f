"""Test the filter, checks and warnings of the stored format-2 model on the rendered road."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from icnlm_ros import IcnlmError, Predictor
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.simulator import loop
from icnlm_ros.training.simulator.rendered_road.faults import KINDS, Fault
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track
from support.fixtures import TRACK_MODEL, raw

TRACK = Track(80, 20)


@pytest.fixture
def predictor():
    return Predictor(TRACK_MODEL)


def follow(predictor, seconds, rate=20, heading=0.0):
    times = np.arange(seconds * rate + 1) / rate
    return [predictor.predict(TRACK.view(time, 0, heading), stamp=time) for time in times]


def covered(rgb):
    rgb[:, 160:] = np.random.default_rng(0).integers(50, 54, rgb[:, 160:].shape)
    return rgb


FAULTS = {
    "blurred": lambda rgb: cv2.GaussianBlur(rgb, (0, 0), 5),
    "noisy": lambda rgb: np.random.default_rng(0).integers(0, 256, rgb.shape, np.uint8),
    "streaked": lambda rgb: rgb * (np.arange(240) // 10 % 2).astype(np.uint8)[:, None, None],
    "covered": covered,
    "upside down": lambda rgb: cv2.flip(rgb, -1),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_fires_its_own_check(predictor, name):
    for time in (0.0, 7.0, 14.0):
        clean, faulty = (predictor.predict(f(TRACK.view(time))) for f in (np.copy, FAULTS[name]))
        assert clean.novelty == max(clean.checks.values()) < 1 < faulty.checks[name]


@pytest.mark.parametrize("turns", [1, 3])
def test_a_camera_on_its_side_is_over_a_limit(predictor, turns):
    for time in (0.0, 7.0, 14.0):
        frame = cv2.resize(np.rot90(TRACK.view(time)[:, 70:250], turns).copy(), (320, 240))
        assert predictor.predict(frame).novelty > 1


@pytest.mark.parametrize("heading", [0.0, -0.05, 0.05])
def test_a_turned_camera_is_seen_in_the_scenes_motion(predictor, heading):
    fired = sum(each.checks["turned"] > 1 for each in follow(predictor, 8, heading=heading))
    assert fired >= 6 if heading else fired == 0  # six frames bring a handover


def test_night_is_ordinary_and_a_blank_frame_gives_the_margin(predictor):
    assert predictor.predict(TRACK.view(3.0) // 4).novelty < 1
    blank, margin = (
        predictor.predict(np.full((240, 320, 3), 120, np.uint8)),
        Pipeline(TRACK_MODEL).model.margin,
    )
    bounds = 15 * np.degrees(blank.intervals[1][1:])
    assert margin.to_z(bounds) == pytest.approx([-1.645, 1.645], abs=1e-3)


def test_messages_are_a_sequence_and_an_array_between_them_is_not(predictor):
    def message(time):
        stamp = SimpleNamespace(sec=int(time), nanosec=round(time % 1 * 1e9))
        return raw(TRACK.view(time), header=SimpleNamespace(stamp=stamp))

    alone = predictor.predict(TRACK.view(2.0))
    for time in np.arange(40) / 20:
        predictor.predict(message(time))
        assert predictor.predict(TRACK.view(2.0)).mean == alone.mean
    last = predictor.predict(message(2.0))
    assert last.to_dict() == follow(predictor, 2)[-1].to_dict()
    assert last.variance != alone.variance
    with pytest.raises(IcnlmError, match="stamp"):
        predictor.predict(TRACK.view(0.0), stamp=np.nan)


def test_the_answer_is_much_the_same_at_5_and_60_hz(predictor):
    slow, fast = (follow(predictor, 3, rate)[-1] for rate in (5, 60))
    assert slow.variance**0.5 == pytest.approx(fast.variance**0.5, rel=0.25)
    assert slow.mean == pytest.approx(fast.mean, abs=fast.variance**0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_growing_fault_is_announced_before_the_car_departs(kind):
    """The lead is 1 s, or 0.5 s for a slipping mount, which shows late; see docs/handovers.md."""
    lead = 0.5 if kind == "slipping mount" else 1.0
    track, requests = Track(81, 30, Fault(kind, onset=3, growth=15)), []
    for step in loop.drive(
        track.moments(), Pipeline(TRACK_MODEL), GEOMETRY.wheelbase, SimulationSettings()
    ):
        requests.append(step.decision.requested)
        if step.departed[0]:
            break
    assert not any(requests[:60])
    assert all(requests[-round(20 * lead) :])


def test_a_car_ahead_in_a_bend_is_no_turned_camera(predictor):
    track = Track(4001, 400)
    times = np.arange(322 * 20, 332 * 20) / 20
    assert max(predictor.predict(track.view(t), stamp=t).checks["turned"] for t in times) < 1
