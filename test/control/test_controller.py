"""The controller's state machine."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.control.controller import Controller, Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.policy import State

PERIOD = 0.05
ANY = st.floats(-2, 40) | st.floats(-0.7, 0.7) | st.floats()
EVENTS = st.one_of(
    st.tuples(st.just("request"), st.integers(0, 5)),
    st.tuples(st.just("frame"), st.integers(0, 3), ANY),
    st.tuples(st.just("forecast"), ANY, ANY),
    st.tuples(st.sampled_from(["limit", "target"]), ANY),
    st.tuples(st.sampled_from(["deadman", "override"]), st.booleans()),
    st.tuples(st.just("wait"), st.floats(0, 0.7)),
    st.tuples(st.just("good"), st.floats(-1, 1), st.integers(1, 40)),
    st.tuples(st.just("good"), st.floats(-1, 1), st.integers(1, 40)),
    st.just(("disengage",)),
)
WITH_ENGAGE = st.lists(EVENTS | st.just(("engage",)), min_size=10, max_size=50)
SETTINGS = st.builds(
    ControlSettings,
    speed=st.floats(0.5, 30),
    wheelbase=st.floats(0.1, 5),
    max_angle=st.floats(0.05, 1),
    max_angle_rate=st.floats(0.05, 5),
    max_acceleration=st.floats(0.5, 20),
    max_deceleration=st.floats(0.5, 20),
    safety_driver=st.booleans(),
    has_target_speed=st.booleans(),
    has_deadman=st.booleans(),
)
USUAL = ControlSettings(speed=10, wheelbase=2.7, max_acceleration=5)


class Bench:
    """Keeps each command with its time, and with the mode that it was given in."""

    novelty = 0.0

    def __init__(self, given=USUAL):
        self.controller, self.now, self.commands = Controller(given), 100.0, []

    def play(self, events):
        for name, *values in events:
            getattr(self, name)(*values)
            self.step()
        return self

    def step(self):
        mode = self.controller.mode
        if (command := self.controller.step(self.now)) is not None:
            self.commands.append((self.now, mode, command))

    def forecast(self, near, far):
        fields = {"distances": [5, 10], "mean": [near, far], "variance": [0, 0], "wheelbase": 2.7}
        self.controller.hear_forecast(self.now, SimpleNamespace(status=1, **fields))

    def good(self, mean=0.0, frames=1, state=State.NOMINAL, without=""):
        inputs = {"request": [state], "frame": [1, mean], "target": [10], "deadman": [True]}
        for _ in range(frames):
            self.play([("wait", PERIOD), *((n, *v) for n, v in inputs.items() if n != without)])

    def wait(self, seconds):
        self.now += seconds

    def request(self, state):
        self.controller.hear_request(self.now, state, "why")

    def frame(self, status, mean):
        self.controller.hear_distribution(
            self.now, SimpleNamespace(status=status, mean=mean, novelty=self.novelty)
        )

    def limit(self, speed):
        self.controller.hear_speed_limit(speed)

    def target(self, speed):
        self.controller.hear_target_speed(self.now, speed)

    def deadman(self, held):
        self.controller.hear_deadman(self.now, held)

    def override(self, active):
        self.controller.hear_override(active)

    def engage(self, speed=None):
        return self.controller.engage(self.now, speed)

    def disengage(self):
        self.controller.disengage()

    @property
    def last(self):
        return self.commands[-1][2]


def driving(**changes):
    bench = Bench(ControlSettings(**vars(USUAL) | changes))
    bench.play([("good",), ("engage",), ("good", 0.02, 50)])
    assert bench.last[:2] == (0.02, 10)
    return bench


@given(SETTINGS, st.lists(EVENTS, max_size=50))
def test_no_messages_move_a_car_that_is_not_engaged(given, events):
    assert Bench(given).play(events).commands == []


@settings(max_examples=150)
@given(SETTINGS, WITH_ENGAGE)
def test_no_messages_make_it_pass_a_limit(given, events):
    then, angle, speed = None, 0.0, 0.0
    for now, mode, command in Bench(given).play([("good",), ("engage",), *events]).commands:
        assert abs(command.angle) <= given.max_angle
        assert 0 <= command.speed <= given.speed
        lateral = command.speed**2 * math.tan(abs(command.angle)) / given.wheelbase
        assert lateral <= given.max_lateral_acceleration + 1e-9
        assert all(map(math.isfinite, command))
        if mode == Mode.IDLE:
            assert command.speed == 0
        elif then is not None and now > then and command.speed and speed:
            seconds = now - then + 1e-9
            assert abs(command.angle - angle) <= given.max_angle_rate * seconds
            assert command.speed - speed <= given.max_acceleration * seconds
            assert speed - command.speed <= given.max_deceleration * seconds
        then, angle, speed = now, *command[:2]


@settings(max_examples=100)
@given(SETTINGS, st.lists(EVENTS, min_size=5, max_size=40))
def test_once_it_has_left_driving_nothing_but_a_request_speeds_it_up(given, events):
    bench = Bench(given).play([("good",), ("engage",), ("good", 0, 20), *events, ("good", 0, 5)])
    modes = [mode for _, mode, _ in bench.commands]
    after = [command.speed for _, mode, command in bench.commands if mode != Mode.DRIVING]
    assert modes == sorted(modes, key=lambda mode: mode != Mode.DRIVING)
    assert after == sorted(after, reverse=True)


@pytest.mark.parametrize("state", [State.UNKNOWN, State.REQUESTED, State.URGENT, 7])
def test_a_handover_brakes_at_once_steers_on_and_needs_a_new_request(state):
    bench = driving()
    bench.good(0.03, 10, state)
    assert bench.last[:2] == pytest.approx((0.03, 10 - 4 * 9 * PERIOD))
    assert bench.engage() == (False, "the supervisor says: why")
    bench.good(0.03, 100)
    assert (bench.controller.mode, bench.last.speed, bench.last.acceleration) == (
        Mode.STOPPED,
        0,
        -4,
    )
    assert bench.engage()[0]
    bench.good(0.03, 100)
    assert bench.last.speed == 10


@pytest.mark.parametrize("source", ["request", "frame", "target", "deadman"])
def test_a_silent_input_brings_a_stop_and_a_pause_of_the_middleware_does_not(source):
    bench = driving(has_target_speed=True, has_deadman=True)
    bench.play([("good", 0.02, 8, State.NOMINAL, source), ("good", 0.02)])
    assert bench.controller.mode == Mode.DRIVING
    bench.play([("good", 0.02, 11, State.NOMINAL, source), ("good", 0.02, 60)])
    assert (bench.controller.mode, *bench.last[:2]) == (Mode.STOPPED, 0.02, 0)


def test_a_safety_driver_has_until_it_is_urgent():
    bench = driving(safety_driver=True)
    bench.play([("request", State.REQUESTED), ("limit", 0.0), ("good", 0, 60, State.REQUESTED)])
    assert bench.last.speed == 10
    bench.good(0, 60, State.URGENT)
    assert bench.last.speed == 0


@pytest.mark.parametrize("on_board", [False, True])
@pytest.mark.parametrize("event", [("deadman", False), ("override", True), ("disengage",)])
def test_an_override_ends_it_at_once_and_never_brakes_under_a_driver(event, on_board):
    bench = driving(has_deadman=True, safety_driver=on_board)
    bench.commands.clear()
    bench.play([event])
    assert event == ("disengage",) or not bench.engage()[0]
    bench.play([("override", False), ("good", 0, 20)])
    assert [command.speed for *_, command in bench.commands] == [0] * (not on_board)


def test_it_keeps_under_the_speed_limit_and_does_not_drive_on_after_one_of_zero():
    bench = driving()
    for limit, speed in ((5.0, 4.5), (50.0, 10), (math.nan, 0), (50.0, 0)):
        bench.play([("limit", limit), ("good", 0, 60)])
        assert bench.last.speed == speed


def test_a_moving_car_is_taken_over_at_its_speed_and_only_if_that_is_known():
    bench = Bench().play([("good", 0.02)])
    assert [bench.engage(speed)[0] for speed in (math.nan, -1.0, 8.0)] == [False, False, True]
    bench.step()
    assert bench.last[:2] == (0.02, 8)
    assert "no speed to drive at" in Bench(ControlSettings()).play([("good",)]).engage()[1]


@pytest.mark.parametrize(("later_frames", "angle"), [(0, 0.04), (10, 0.0)])
def test_without_frames_it_stops_along_their_forecast_but_not_along_an_older_one(
    later_frames, angle
):
    bench = driving()
    bench.forecast(0.02, 0.04)
    bench.good(0.0, later_frames)
    bench.good(0.0, 10, without="frame")
    assert bench.last.angle == pytest.approx(angle / 2, abs=0.003)  # after 5 m
    bench.good(0.0, 100, without="frame")
    assert bench.last[:2] == pytest.approx((angle, 0))


def test_it_stops_along_the_last_sound_frames_forecast_as_far_as_that_reaches():
    bench = driving()
    bench.forecast(0.02, 0.02)
    bench.novelty = 2.0
    bench.good(-0.03, 4)
    assert bench.last.angle == pytest.approx(-0.03)  # the supervisor still trusts them
    bench.good(-0.03, 10, State.REQUESTED)
    assert bench.last.angle == pytest.approx(0.02)
    bench.good(-0.03, 100, State.REQUESTED)
    assert bench.last.angle == pytest.approx(-0.03)
