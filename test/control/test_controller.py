"""The controller's state machine."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.control.controller import Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.doubts import FrameCriteria
from icnlm_ros.handover.policy import State
from support.control import PERIOD, USUAL, Bench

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
        assert mode != Mode.IDLE
        if then is not None and now > then and command.speed and speed:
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
    bench.good(0.03, 1, state)
    assert bench.last.acceleration == -4
    bench.good(0.03, 9, state)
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
    bench.good(0.02, 10, without=source)
    bench.play([("wait", 0.03)])
    assert bench.last.speed < 10  # after 0.5 s, and the 0.03 s to its next command
    bench.good(0.02, 60)
    assert (bench.controller.mode, *bench.last[:2]) == (Mode.STOPPED, 0.02, 0)


def test_a_safety_driver_has_until_it_is_urgent():
    bench = driving(safety_driver=True)
    bench.play([("request", State.REQUESTED), ("limit", 0.0), ("good", 0, 60, State.REQUESTED)])
    assert bench.last.speed == 10
    bench.good(0, 60, State.URGENT)
    assert bench.last.speed == 0


def test_a_request_never_raises_the_speed_but_a_lower_target_lowers_it():
    bench = driving(safety_driver=True, has_target_speed=True)
    for wanted, speed in ((4.0, 4.0), (10.0, 4.0)):
        bench.wanted = wanted
        bench.good(0, 40, State.REQUESTED)
        assert (bench.controller.mode, bench.last.speed) == (Mode.DRIVING, speed)


LETTING_GO = [("deadman", False), ("override", True), ("disengage",)]


@pytest.mark.parametrize("event", LETTING_GO)
def test_letting_go_is_a_steered_stop_that_is_repeated_for_a_second(event):
    bench = driving(has_deadman=True)
    bench.commands.clear()
    bench.play([event])
    assert event == ("disengage",) or not bench.engage()[0]
    bench.play([("override", False), ("good", 0.03, 20)])
    assert bench.last[:2] == pytest.approx((0.03, 6))
    bench.good(0.03, 100)
    standing = [now for now, _, command in bench.commands if not command.speed]
    assert standing[-1] - standing[0] == pytest.approx(0.95, abs=0.06)
    assert bench.controller.mode == Mode.IDLE


@pytest.mark.parametrize("event", LETTING_GO)
def test_under_a_driver_it_lets_go_at_once_and_never_brakes(event):
    bench = driving(has_deadman=True, safety_driver=True)
    bench.commands.clear()
    assert bench.play([event, ("override", False), ("good", 0, 20)]).commands == []


@pytest.mark.parametrize("source", ["request", "frame", "target", "deadman", "override"])
def test_an_input_that_keeps_coming_counts_by_its_stamp(source):
    bench = driving(has_target_speed=True, has_deadman=True)
    bench.streams_override = True
    allowed = 0.4 + 0.25 * (source == "frame")  # the supervisor's max_input_age
    for age, mode in ((allowed, Mode.DRIVING), (allowed + 0.15, Mode.STOPPING)):
        bench.ages[source] = age
        bench.good(0.02, 25)
        assert bench.controller.mode == mode
    assert "s late" in bench.engage()[1]


def test_an_override_may_be_sent_only_when_it_changes_but_a_stream_must_not_end():
    bench = driving()
    bench.ages["override"] = 600.0  # it is latched
    assert bench.play([("override", False), ("good", 0, 40)]).controller.mode == Mode.DRIVING
    bench.ages.clear()
    bench.streams_override = True
    bench.good(0, 40)
    bench.good(0, 11, without="override")
    assert bench.controller.reason == "the override switch is silent"


def test_it_keeps_under_the_speed_limit_and_does_not_drive_on_after_one_of_zero():
    bench = driving()
    for limit, speed in ((5.0, 4.5), (50.0, 10), (math.nan, 0), (50.0, 0)):
        bench.play([("limit", limit), ("good", 0, 60)])
        assert bench.last.speed == speed


@pytest.mark.parametrize(
    ("speed", "mean", "words"),
    [
        (math.nan, 0.02, "speed is not arriving"),
        (-1.0, 0.02, "reverses"),
        (16.0, 0.02, "far above the 10.0 that are set"),
        (10.0, 0.2, "too fast for this bend"),
    ],
)
def test_it_refuses_a_car_whose_speed_is_missing_or_wrong(speed, mean, words):
    bench = Bench()
    bench.measured = speed
    agreed, reason = bench.play([("good", mean)]).engage()
    assert (agreed, words in reason) == (False, True)


@pytest.mark.parametrize(
    ("changes", "model", "words"),
    [
        ({"speed": 0.0}, 2.7, "no speed to drive at"),
        ({"follows_acceleration": True}, 2.7, "set speed_topic"),
        ({"wheelbase": 0.33}, 2.7, "the model is for a wheelbase of 2.7 m"),
        ({"wheelbase": 2.7}, 0.33, "this car's is 2.7 m"),
        ({"wheelbase": 2.85}, 2.65, "engaged"),
        ({"wheelbase": 0.0}, 0.33, "engaged"),
    ],
)
def test_it_refuses_settings_that_do_not_fit(changes, model, words):
    bench = Bench(ControlSettings(**vars(USUAL) | changes))
    bench.controller.hear_wheelbase(model)
    assert words in bench.play([("good",)]).engage()[1]


@pytest.mark.parametrize(
    ("frames", "mode"), [(0, Mode.IDLE), (5, Mode.STOPPING), (99, Mode.STOPPED)]
)
def test_engaging_starts_from_the_measured_speed_and_the_present_mean_in_every_mode(frames, mode):
    bench = Bench()
    if frames:
        bench.play([("good", 0.2), ("engage",), ("good", 0.2, 40), ("good", 0.2, frames, 3)])
    assert bench.controller.mode == mode
    bench.measured = 8.0
    assert bench.play([("good", -0.02), ("engage",)]).last[:2] == (-0.02, 8)


def test_it_slows_down_for_an_angle_that_its_speed_does_not_allow():
    bench = driving(obey_speed_limit=False)
    bench.good(0.3, 60)
    assert bench.last[:2] == pytest.approx((0.3, 0.9 * math.sqrt(6 * 2.7 / math.tan(0.3))))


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


REJECTIONS = [(2.0, FrameCriteria()), (0.5, FrameCriteria(camera_trusted=False))]


@pytest.mark.parametrize("on_board", [False, True])
@pytest.mark.parametrize(("novelty", "criteria"), REJECTIONS)
def test_it_never_steers_by_a_rejected_frame_but_by_the_last_healthy_ones_forecast(
    novelty, criteria, on_board
):
    bench = driving(safety_driver=on_board)
    bench.forecast(0.02, 0.04)
    bench.commands.clear()
    bench.novelty = novelty
    bench.controller.hear_criteria(criteria)
    bench.play([("good", -0.03, 6), ("forecast", -0.03, -0.03), ("good", -0.03, 10, 2)])
    assert (bench.last.speed == 10) == on_board  # the forecast still reaches
    bench.good(-0.03, 100, State.REQUESTED)
    assert min(command.angle for *_, command in bench.commands) == 0.02
    assert bench.last[:2] == (0.04, 0)


@pytest.mark.parametrize(("novelty", "angle"), [(0.0, 0.04), (0.5, 0.035), (1.0, 0.03)])
def test_a_frame_that_was_nearly_rejected_has_its_mean_blended_with_its_forecast(novelty, angle):
    bench = driving()
    bench.novelty = novelty
    bench.play([("good", 0.02, 1), ("forecast", 0.04, 0.04)])
    bench.novelty = 2.0
    bench.good(-0.03, 100, State.REQUESTED)
    assert bench.last[:2] == pytest.approx((angle, 0))


def test_with_no_forecast_it_holds_the_last_healthy_angle_and_stops_after_the_timeout():
    bench = driving(safety_driver=True)
    bench.novelty = 2.0
    bench.good(-0.03, 11)
    assert (bench.last.angle, bench.controller.reason) == (0.02, "the checks reject the frames")
    assert not bench.engage()[0]


def test_it_takes_the_supervisors_novelty_limit_and_so_leaves_an_old_forecast_behind():
    bench = driving()
    bench.forecast(0.15, 0.15)
    bench.novelty = 1.3
    bench.controller.hear_criteria(FrameCriteria(novelty_limit=2.0))
    bench.play([("good", 0.0, 20), ("good", 0.0, 100, State.NOMINAL, "frame")])
    assert bench.last[:2] == (0, 0)


def test_a_forecast_that_comes_late_is_not_followed():
    bench = driving()
    bench.ages["forecast"] = 1.0
    bench.play([("forecast", 0.1, 0.1), ("good", 0.0, 100, State.NOMINAL, "frame")])
    assert bench.last[:2] == (0.02, 0)
