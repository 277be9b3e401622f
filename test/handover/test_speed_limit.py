"""The speed limit, and the supervisor for programs without ROS."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import FrameStatus, IcnlmError, Supervisor
from icnlm_ros.handover.policy import State
from icnlm_ros.prediction import Limits


def frame(deviation=0.005, angles=None, status=FrameStatus.OK):
    forecast = angles and SimpleNamespace(
        status=1, distances=[10, 20], mean=angles, variance=[1e-4] * 2, wheelbase=2.5
    )
    return SimpleNamespace(
        status=status,
        mean=0.0,
        variance=deviation**2,
        variance_limit=1e-3,
        novelty=0.0,
        limits=Limits(0.01, 1.5, 2.5),
        forecast=forecast,
    )


def after(seen, speed, frames=20):
    supervisor = Supervisor()
    supervisor.observe(frame(), 0.0, 0.0)
    decisions = [supervisor.observe(seen, 0.05 * step, speed) for step in range(1, frames)]
    return decisions[-1], supervisor.speed_limit


@given(st.floats(1e-4, 0.07))
def test_it_slows_the_car_at_two_thirds_of_the_doubt_that_brings_a_handover(deviation):
    limit = after(frame(deviation), 1.0)[1] / math.sqrt(2 / 3)
    assert after(frame(deviation), 0.999 * limit)[0].nominal
    assert after(frame(deviation), 1.001 * limit)[0].requested


def test_a_bend_ahead_lowers_it_to_the_speed_from_which_the_car_can_brake():
    straight, bend = (after(frame(angles=[0.0, angle]), 5.0)[1] for angle in (0.0, -0.1))
    assert straight == pytest.approx(math.sqrt(1.0 * 2.5 / 0.005))
    assert bend == pytest.approx(math.sqrt(3 * 2.5 / math.tan(0.1) + 2 * 2 * 20))
    assert after(frame(angles=[0.0, math.nan]), 5.0)[1] == straight


def test_without_a_forecast_the_present_bend_lowers_it():
    seen = frame()
    seen.mean = -0.08
    assert after(seen, 5.0)[1] == pytest.approx(math.sqrt(3 * 2.5 / math.tan(0.08)))


def test_it_is_zero_where_no_speed_would_do_but_not_for_one_bad_frame():
    black = frame(status=FrameStatus.BLACK)
    assert Supervisor().speed_limit == after(frame(0.099), 0.0)[1] == after(black, 5.0)[1] == 0
    assert after(black, 5.0, frames=2)[1] > 20


def test_two_models_in_turn_are_invalid_input_as_for_the_node():
    supervisor, seen = Supervisor(), frame()
    for step, name in enumerate("abab"):
        seen.model_id = name
        decision = supervisor.observe(seen, step / 20)
    assert "several sources: 'a' and 'b'" in decision.description


def test_it_notices_silence_and_latches():
    supervisor = Supervisor(release_time=0.2)
    assert supervisor.observe(frame(), 10.0).nominal
    assert (supervisor.tick(10.6).state, supervisor.speed_limit) == (State.URGENT, 0)
    assert not supervisor.acknowledge(10.6)[0]
    assert all(supervisor.observe(frame(), now).requested for now in np.arange(11, 12, 0.05))
    assert supervisor.acknowledge(12.0)[0]
    assert supervisor.tick(12.0).nominal


@pytest.mark.parametrize("wrong", [{"trigger": 1}, {"trigger_time": math.nan}, {"latch": "no"}])
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(IcnlmError, match=next(iter(wrong))):
        Supervisor(**wrong)


@pytest.mark.parametrize(("usual", "limit"), [(15.0, 30), (2.0, 22.5), (0.0, 50)])
def test_it_is_at_most_twice_the_speed_that_the_model_steers_back_for(usual, limit):
    seen = frame(0.001)
    seen.usual_speed = usual
    assert after(seen, 5.0)[1] == pytest.approx(limit)
