import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.training.data.frames.nudges import nudges, summarize_answers
from icnlm_ros.training.data.frames.way_back import angles_back, choose_look_ahead
from icnlm_ros.training.simulator.car import Car

CAR, MODEL_CAR = Geometry(2.7, 1.4, 0.45, 1.1), Geometry(0.25, 0.15, 0.3, 0.5)
FILTERS = {CAR: 0.1, MODEL_CAR: 0.05}  # [s] that the head adds to the steering's delay


def offsets(geometry, speed, delay, start, driven_at=None):
    """Return 12 s of a car's offsets on a straight road, if it steers exactly as it is taught."""
    car, found = Car(geometry.wheelbase, delay + FILTERS[geometry], start), []
    look_ahead = choose_look_ahead(geometry, speed, delay)
    for _ in range(240):
        car.steer(float(angles_back(0.0, car.offset, car.heading, look_ahead, geometry)))
        car.advance(0.05, driven_at or speed, 0.0)
        found.append(car.offset)
    return np.array(found)


@settings(max_examples=25)
@given(st.floats(10, 35), st.floats(0.05, 0.15), st.floats(0.7, 2))
def test_a_car_is_soon_back_at_any_speed_and_hardly_overshoots(speed, delay, start):
    found = offsets(CAR, speed, delay, start)
    assert np.abs(found[round(20 * (delay + FILTERS[CAR]) * 20) :]).max() < 0.25
    assert found.min() > -0.1 * start


@settings(max_examples=15)
@given(st.floats(10, 35), st.floats(0, 0.5))
def test_the_loop_is_stable_at_any_delay_and_at_twice_the_speed(speed, delay):
    assert np.abs(offsets(CAR, speed, delay, 1.0, 2 * speed)[-40:]).max() < 0.2


@settings(max_examples=15)
@given(st.floats(0.8, 4), st.floats(0.05, 0.15))
def test_a_model_car_settles_on_its_line(speed, delay):
    assert np.abs(offsets(MODEL_CAR, speed, delay, 0.1)[120:]).max() < 0.005


@given(st.floats(-0.15, 0.15), st.floats(0, 5), st.floats(0.01, 1), st.floats(-0.1, 0.1))
def test_further_left_steers_further_right_and_a_mirror_changes_the_sign(tire, at, more, heading):
    near, far = (angles_back(tire, each, heading, 18.0, CAR) for each in (at, at + more))
    assert far <= near
    assert angles_back(-tire, -at, -heading, 18.0, CAR) == pytest.approx(-near)
    assert angles_back(tire, 0, 0, 18.0, CAR) == pytest.approx(tire)


def test_the_look_ahead_grows_with_the_speed_and_the_delay():
    found = [
        choose_look_ahead(CAR, *each) for each in ((30, 0.1), (20, 0.3), (2, 0.1), (None, 0.1))
    ]
    assert found == pytest.approx([33, 44, 5 * CAR.wheelbase, 22])


@pytest.mark.parametrize(
    ("shares", "noise", "suffices"),
    [
        ((1, 1), 0, True),
        ((0.4, 0.6), 0.1, True),
        ((0.2, 1), 0, False),
        ((1, 0.4), 0, False),
        ((1, 1), 3, False),
    ],
)
def test_a_weak_or_a_random_answer_does_not_suffice(shares, noise, suffices):
    random = np.random.default_rng(0)
    bends = random.normal(0, 0.02, (200, 1))
    taught = angles_back(bends, *nudges(CAR).T, 18.0, CAR)
    steered = bends + (taught - bends) * (np.repeat(shares, 2) + random.normal(0, noise, (200, 4)))
    steered[0] = np.nan
    found = summarize_answers(CAR, steered, taught)
    assert found.suffices == suffices
    assert found.offset.steered == pytest.approx(shares[0] * found.offset.taught, rel=0.02 + noise)
    assert summarize_answers(CAR, steered[:1], taught[:1]) is None
