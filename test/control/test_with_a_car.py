"""The controller in closed loop with a simple model of a car's speed."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.control.controller import Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.policy import State
from support.control import PERIOD, Car

both_kinds = pytest.mark.parametrize("autoware", [False, True])
SLOPES = st.floats(-0.5, 1.5)  # from 5% up to 15% down
CARS = st.fixed_dictionaries(
    {
        "lag": st.floats(0.1, 0.5),
        "slope": SLOPES,
        "gain": st.floats(0.95, 1.2),
        "noise": st.floats(0, 0.04),
    }
)
STOPS = {
    "handover": lambda car: car.drive(0.1, State.REQUESTED),
    "silence": lambda car: car.drive(0.6, without="request"),
    "disengage": lambda car: car.bench.disengage(),
    "dead-man": lambda car: car.bench.deadman(False),
    "signal": lambda car: car.bench.controller.stop_and_let_go("the node is ending"),
}
STEPS = st.lists(
    st.tuples(
        st.sampled_from(["engage", "engage", "drive", "hold", "slope", "blind", *STOPS]),
        st.floats(0.1, 12),
        SLOPES,
    ),
    max_size=8,
)


def car_for(autoware, speed=10.0, **physics):
    given = {"follows_acceleration": autoware, "has_deadman": True, "has_target_speed": True}
    car = Car(ControlSettings(speed=speed, wheelbase=2.7, **given), **physics)
    car.bench.wanted = speed
    assert car.bench.engage()[0]
    return car


@settings(max_examples=60)
@given(st.booleans(), st.floats(2, 15), CARS, STEPS)
def test_it_keeps_to_its_speed_never_drives_off_by_itself_and_stands_after_every_stop(
    autoware, top, physics, steps
):
    car = car_for(autoware, top, **physics)
    speeds = car.drive(5)
    for name, seconds, slope in [*steps, ("disengage", 1, 0)]:
        if name == "engage":
            car.bench.engage()
        elif name == "slope":
            car.slope = slope
        elif name in STOPS:
            STOPS[name](car)
        elif name in ("hold", "blind"):
            has_moved, car.held, car.is_measured = car.speed > 0.5, name == "hold", name != "blind"
            speeds += car.drive(car.speed / 8 + 0.7 if car.held else 0.6)
            car.held, car.is_measured = False, True
            assert car.bench.controller.mode != Mode.DRIVING or not has_moved
        is_stopping = car.bench.controller.mode != Mode.DRIVING
        if is_stopping and name == "hold":
            assert max(car.drive(seconds)) < 0.1
        elif is_stopping:
            speeds += car.drive(car.speed / 2.5 + 3)
            assert max(car.drive(seconds)) == 0
        else:
            speeds += car.drive(seconds)
    runs = itertools.groupby(speeds, lambda speed: speed > 1.1 * top)
    assert max((len(list(run)) * PERIOD for too_fast, run in runs if too_fast), default=0) <= 5
    assert car.bench.controller.mode == Mode.IDLE


@given(st.booleans(), st.floats(2, 15), CARS)
def test_a_car_that_follows_reaches_its_speed_and_drives_on_after_a_planners_stop(
    autoware, top, physics
):
    car = car_for(autoware, top, **physics)
    for wanted in (top, 0.0, top):
        car.bench.wanted = wanted
        speeds = car.drive(8 + 2.5 * top if wanted else 3 + top / 2)
        assert car.bench.controller.mode == Mode.DRIVING, car.bench.controller.reason
        assert speeds[-1] == pytest.approx(wanted, rel=0.06, abs=0.35)


@both_kinds
@pytest.mark.parametrize("speed", [0.5, 2.0, 20.0])
def test_a_car_that_is_held_needs_a_new_engage_after_half_a_second_at_a_stand(autoware, speed):
    car = car_for(autoware, speed)
    car.drive(5 + 1.5 * speed)
    car.held = True
    car.drive(speed / 8 + 0.6)
    car.held = False
    assert max(car.drive(5)) < 0.1
    assert car.bench.controller.mode == Mode.STOPPED
    assert car.bench.engage()[0]
    assert car.drive(10 + 1.5 * speed)[-1] == pytest.approx(speed, rel=0.02)


@pytest.mark.parametrize(
    ("autoware", "seconds", "drives"),
    [(False, 2.5, True), (False, 3.2, False), (True, 55, True), (True, 61, False)],
)
def test_a_car_may_be_held_at_first_and_then_drives_off_gently(autoware, seconds, drives):
    car = car_for(autoware, 10.0, noise=0.08)
    car.held = True
    car.drive(seconds)
    car.held = False
    speeds = car.drive(20)
    assert speeds[19] < 2  # after 1 s
    assert speeds[-1] == pytest.approx(10 * drives, abs=0.1)


@pytest.mark.parametrize(("gain", "words"), [(0.4, "does not follow"), (3.0, "does not follow")])
def test_a_car_that_stays_far_from_its_command_is_stopped(gain, words):
    car = car_for(False, 2.0, gain=gain)
    car.drive(15)
    assert (car.speed, words in car.bench.controller.reason) == (0, True)


def test_a_car_that_moves_backwards_is_stopped_at_once():
    bench = car_for(True).bench
    bench.measured = -0.4
    assert "the car reverses" in bench.play([("good",)]).controller.reason


@both_kinds
def test_a_stop_is_repeated_and_steered_for_as_long_as_the_car_moves(autoware):
    bench = car_for(autoware).bench
    bench.measured = 3.0
    bench.play([("disengage",), ("good", 0.05, 200)])
    assert bench.commands[-1][:2] == (bench.now, Mode.STOPPING)
    assert (*bench.last[:2], bench.last.acceleration) == (0.05, 0, -4)
    bench.measured = 0.0
    assert bench.play([("good", 0.05, 22)]).controller.mode == Mode.IDLE


def test_one_wrong_reading_of_the_speed_is_no_emergency_stop():
    car = car_for(False, 20.0)
    car.drive(30)
    car.bench.measured = 0.0
    car.bench.good()
    assert min(car.drive(3)) > 19
