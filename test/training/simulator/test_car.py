import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.simulator.car import Car

tire_angles = st.floats(-0.05, 0.05)


@given(st.lists(st.tuples(st.floats(0, 0.5), st.floats(0, 40), st.floats(-0.6, 0.6)), max_size=50))
def test_the_paths_own_steering_leaves_no_offset(steps):
    car = Car(2.7)
    for seconds, speed, tire_angle in steps:
        car.steer(tire_angle)
        car.advance(seconds, speed, tire_angle)
    assert (car.offset, car.heading) == (0, 0)


@given(tire_angles.filter(lambda angle: abs(angle) > 1e-3), st.floats(5, 25))
def test_driving_straight_on_leaves_a_circle_along_its_tangent(path_angle, speed):
    car, radius = Car(2.7), 2.7 / math.tan(path_angle)
    car.steer(0.0)
    car.advance(0.6, speed, path_angle)
    turn = 0.6 * speed / radius
    assert car.heading == pytest.approx(-turn)
    assert car.offset == pytest.approx(radius - radius / math.cos(turn), rel=0.01)


@given(tire_angles, st.floats(0, 0.5), st.sampled_from([5, 20, 60]))
def test_a_command_takes_effect_after_the_delay_at_any_frame_rate(tire_angle, delay, rate):
    car = Car(2.7, delay)
    for _ in range(rate):
        car.steer(tire_angle)
        car.advance(1 / rate, 10.0, 0.0)
    expected = np.arcsin(10 * (1 - delay) * math.tan(tire_angle) / 2.7)
    assert car.heading == pytest.approx(expected, rel=2e-3, abs=1e-9)


def test_putting_it_back_forgets_the_commands_on_their_way():
    car = Car(2.7, delay=0.2, offset=0.5)
    car.steer(0.3)
    car.put_back()
    car.advance(1.0, 20.0, 0.01)
    assert car.offset == 0
