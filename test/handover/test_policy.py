import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.handover.doubts import Cause, Observation, PolicySettings
from icnlm_ros.handover.policy import HandoverPolicy, State
from icnlm_ros.handover.stamp_age import StampAge
from icnlm_ros.prediction import NEVER_TRUSTED, FrameStatus, Limits
from support.policy import GOOD, Drive

FAULTS = [
    ({"variance": 2.0}, Cause.HIGH_VARIANCE, 6),
    ({"novelty": 1.1}, Cause.NOVEL_SCENE, 6),
    *(({"status": status}, Cause.BAD_FRAME, 3) for status in [*range(2, 10), 200]),
    ({"age": 0.3}, Cause.STALE_INPUT, 3),
    ({"rivals": "'a' and 'b'"}, Cause.INVALID_INPUT, 1),
    ({"status": 0}, Cause.INVALID_INPUT, 1),
    *(({"mean": mean}, Cause.INVALID_INPUT, 1) for mean in (50.0, -1.6)),
    ({"variance": -1e-9}, Cause.INVALID_INPUT, 1),
    ({"variance_limit": 0.0}, Cause.INVALID_INPUT, 1),
    *(
        ({name: value}, Cause.INVALID_INPUT, 1)
        for name in ("mean", "variance", "variance_limit", "novelty")
        for value in (math.nan, math.inf)
    ),
]


@pytest.mark.parametrize("speed", [0.2, 0.5, 1, 20])
@pytest.mark.parametrize(("fault", "cause", "frames"), FAULTS)
def test_each_fault_triggers_after_its_own_time_at_any_replay_speed(fault, cause, frames, speed):
    drive = Drive(speed)
    assert drive.frames(5).state == State.NOMINAL
    if frames > 1:
        assert drive.frames(frames - 1, **fault).state == State.NOMINAL
    decision = drive.frames(1, **fault)
    assert decision.causes == (cause,)
    assert decision.state == (State.URGENT if cause == Cause.STALE_INPUT else State.REQUESTED)


def test_unknown_until_the_first_good_frame_and_start_up_faults_do_not_latch():
    drive = Drive()
    assert drive.wait(10).state == State.UNKNOWN
    assert drive.frames(40, status=FrameStatus.BLACK)[:2] == (State.UNKNOWN, (Cause.BAD_FRAME,))
    assert drive.frames(1).state == State.NOMINAL


def test_a_scene_that_is_novel_from_the_start_is_never_nominal():
    drive = Drive()
    states = [drive.frames(1, novelty=5.0).state for _ in range(10)]
    assert (states[0], states[-1]) == (State.UNKNOWN, State.REQUESTED)
    assert State.NOMINAL not in states


@pytest.mark.parametrize("ticks", [True, False])
def test_silence_is_urgent_at_once(ticks):
    drive = Drive()
    drive.frames(5)
    assert drive.wait(0.499).state == State.NOMINAL
    drive.now += 0.002
    decision = drive.wait(0) if ticks else drive.frames(1)
    assert decision[:2] == (State.URGENT, (Cause.STALE_INPUT,))


@pytest.mark.parametrize("period", [0.05, 0.1])
@pytest.mark.parametrize("held_in_sending", [True, False])
def test_one_pause_of_fast_dds_brings_no_handover(period, held_in_sending):
    drive, pause = Drive(), 0.34
    drive.frames(10, step=period)
    drive.now += pause
    if held_in_sending:
        drive.frames(1, step=period, age=pause + 0.05)
    drive.stamp += pause
    assert drive.frames(10, step=period).state == State.NOMINAL


def test_a_request_latches_escalates_and_is_acknowledged_only_once_it_has_cleared():
    drive = Drive()
    drive.frames(5)
    drive.frames(10, variance=2.0)
    accepted, reason = drive.policy.acknowledge(drive.now)
    assert not accepted
    assert "high variance" in reason
    assert drive.frames(30)[:2] == (State.REQUESTED, (Cause.HIGH_VARIANCE,))
    assert drive.frames(30).state == State.URGENT
    assert drive.policy.acknowledge(drive.now)[0]
    assert drive.wait(0).state == State.NOMINAL


@pytest.mark.parametrize("causes", [(), (Cause.BAD_FRAME,)])
def test_after_a_restart_only_good_frames_and_an_acknowledgement_end_the_request(causes):
    drive, expected = Drive(), (State.URGENT, (*causes, Cause.STALE_INPUT))
    drive.policy.resume(causes)
    assert drive.wait(10)[:2] == drive.frames(10)[:2] == expected
    assert not drive.policy.acknowledge(drive.now)[0]
    assert drive.frames(100)[:2] == expected
    assert drive.policy.acknowledge(drive.now)[0]
    assert drive.frames(1).state == State.NOMINAL


def test_without_the_latch_it_releases_after_the_release_time():
    drive = Drive(latch=False)
    drive.frames(10, novelty=2.0)
    assert drive.frames(19).requested
    assert drive.frames(1).state == State.NOMINAL


@pytest.mark.parametrize(("good_between", "requested"), [(1, True), (4, False)])
def test_flicker_triggers_but_a_rare_glitch_does_not(good_between, requested):
    drive = Drive()
    for _ in range(50):
        drive.frames(good_between)
        decision = drive.frames(1, status=FrameStatus.UNDECODABLE)
    assert decision.requested == requested


def test_set_limits_override_the_models():
    assert Drive(variance_limit=0.1).frames(10).causes == (Cause.HIGH_VARIANCE,)
    assert Drive(novelty_limit=3.0).frames(10, novelty=2.0).state == State.NOMINAL


anything = st.floats(allow_nan=True, allow_infinity=True)
observations = st.builds(
    Observation, st.floats(0, 2e9), st.integers(0, 255), anything, anything, anything, anything
)


@given(st.lists(st.tuples(st.floats(0, 1), st.none() | st.just(GOOD) | observations), max_size=60))
def test_whatever_comes_a_latched_state_never_falls_and_silence_ends_urgent(events):
    policy, now = HandoverPolicy(PolicySettings()), 0.0
    state = policy.observe(now, GOOD).state
    for pause, seen in events:
        now += pause
        decision = policy.tick(now) if seen is None else policy.observe(now, seen)
        assert decision.state >= state
        assert decision.requested == bool(decision.causes)
        assert "\n" not in decision.description
        state = decision.state
    assert policy.tick(now + 0.51).state == State.URGENT


def ages(stamp_at, ros_clock):
    age = StampAge(0.35)
    return [age.measure(i * 0.05, ros_clock(i * 0.05), stamp_at(i * 0.05)) for i in range(40)]


@pytest.mark.parametrize("ros_clock", [lambda t: 1e9 + t, lambda t: 0.0, lambda t: 5.0 + t])
@pytest.mark.parametrize("pace", [0.5, 0.0, -1.0, -20.0])
def test_stamps_that_fall_behind_are_old_on_any_clock(ros_clock, pace):
    assert min(ages(lambda t: 1e9 + pace * t, ros_clock)[15:]) > 0.25


@pytest.mark.parametrize("ros_clock", [lambda t: 1e9 + t, lambda t: 0.0, lambda t: 5.0 + t])
def test_a_stamp_that_was_never_set_is_not_old(ros_clock):
    assert max(ages(lambda t: 0.0, ros_clock)) == 0


def test_a_stuck_stamp_is_named():
    policy = HandoverPolicy(PolicySettings())
    decisions = [policy.observe(i / 20, GOOD._replace(stamp=7.0, age=i / 20)) for i in range(20)]
    assert decisions[-1].description == "take over now: stale input, the frames' stamp is stuck"


def test_a_constant_delay_is_seen_on_a_shared_clock():
    assert ages(lambda t: 1e9 + t - 2, lambda t: 1e9 + t) == pytest.approx([2] * 40)


@pytest.mark.parametrize("ros_clock", [lambda t: 1e9 + t, lambda t: 0.0, lambda t: 50 + t % 1])
def test_a_looping_recording_is_not_old(ros_clock):
    assert max(ages(lambda t: 50 + t % 1, ros_clock)) < 0.01


def test_the_request_names_the_check_that_fired():
    checks = (("blurred", 1.5), ("covered", 0.4), ("unfamiliar scene", 2.0))
    broken = Drive().frames(10, novelty=2.0, checks=checks)
    assert broken.causes == (Cause.CAMERA_FAULT,)
    assert broken.description == "take over: camera fault, blurred, 2.00 times the limit"
    assert Drive().frames(10, novelty=2.0, checks=checks[1:]).causes == (Cause.NOVEL_SCENE,)
    assert Drive().frames(10, checks=checks).state == State.NOMINAL  # they were another frame's


def test_a_novelty_that_passes_between_checks_triggers_as_soon_as_a_steady_one():
    drive = Drive()
    drive.frames(5)
    requests = [
        drive.frames(1, novelty=2.0, checks=(("blurred", 2.0 * (index % 2)),)).requested
        for index in range(6)
    ]
    assert requests == [False] * 5 + [True]


THREE_DEGREES = math.radians(3 / 15) ** 2  # of the wheel, as a variance of the tire angle


@pytest.mark.parametrize(
    ("speed", "limit", "requested"),
    [
        (2.0, THREE_DEGREES / 2, False),
        (-2.0, THREE_DEGREES / 2, False),
        (30.0, THREE_DEGREES * 2, True),
        (math.nan, THREE_DEGREES * 2, True),
        (None, THREE_DEGREES * 2, False),
        (None, THREE_DEGREES / 2, True),
    ],
)
def test_three_degrees_are_harmless_in_a_car_park_and_not_at_30(speed, limit, requested):
    decision = Drive().frames(10, variance=THREE_DEGREES, variance_limit=limit, speed=speed)
    assert decision.causes == ((Cause.HIGH_VARIANCE,) if requested else ())


@pytest.mark.parametrize("speed", [None, 0.0, math.nan])
def test_a_model_without_skill_hands_over_at_any_speed(speed):
    decision = Drive().frames(10, variance=1e-9, variance_limit=NEVER_TRUSTED, speed=speed)
    assert (decision.causes, "no better" in decision.description) == ((Cause.HIGH_VARIANCE,), True)


@given(st.floats(0.1, 40), st.floats(1e-3, 10), st.floats(0.96, 1.5))
def test_a_blind_network_hands_over_at_any_speed_above_a_standstill(speed, limit, variance):
    """The variance limit does not matter, since an early model's may exceed the blind variance."""
    blind = {"variance": variance, "variance_limit": limit, "limits": Limits(1.0, 1e6, 2.7)}
    decision = Drive().frames(7, speed=speed, **blind)  # the first begins the 0.3 s
    assert (decision.causes, "too little" in decision.description) == ((Cause.HIGH_VARIANCE,), True)
    assert Drive().frames(7, **blind).requested  # with no speed at all
    assert not Drive().frames(10, speed=0.05, **blind).requested
    assert not Drive(variance_limit=2.0).frames(10, speed=speed, **blind).requested


@pytest.mark.parametrize(
    ("limits", "settings", "requested"),
    [
        (Limits(), {}, False),
        (Limits(wheelbase=0.2), {}, True),
        (Limits(lateral_limit=2.5, wheelbase=0.2), {}, False),
        (Limits(lateral_limit=2.5, wheelbase=0.2), {"lateral_limit": 1.0}, True),
        (Limits(wheelbase=0.2), {"wheelbase": 0.5}, False),
    ],
)
def test_the_lateral_limit_and_wheelbase_are_the_users_or_else_the_models(
    limits, settings, requested
):
    """A deviation of 0.1 rad at 2 m/s gives 2 m/s^2 for a model car."""
    decision = Drive(**settings).frames(10, variance=0.01, speed=2.0, limits=limits)
    assert decision.requested == requested


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.0])
def test_a_models_limit_that_cannot_be_right_is_unknown(value):
    assert Limits.of(Limits(value, value, 0.2)) == (0, 0, 0.2)


def test_a_limit_that_the_user_has_set_holds_at_any_speed():
    assert Drive(variance_limit=0.1).frames(10, speed=0.0).requested


@given(
    st.floats(1e-8, 1e-2),
    st.floats(1e-8, 1e-2),
    st.floats(-70, 70),
    st.sampled_from([math.nan, math.inf]),
    st.none() | st.floats(0, 70),
)
def test_losing_the_speed_never_loosens_the_rule(variance, limit, speed, lost, commanded):
    frame, drive = {"variance": variance, "variance_limit": limit}, Drive()
    known, no_source = (Drive().frames(6, speed=each, **frame).requested for each in (speed, None))
    drive.frames(1, speed=speed, variance=0.0)
    stale = drive.frames(6, speed=lost, commanded=commanded, **frame).requested
    assert stale >= max(known, no_source)


@pytest.mark.parametrize(
    ("speeds", "words"),
    [
        ({"usual": 30.0}, "1.16 m/s^2 sideways at an assumed 30 m/s"),
        ({"usual": 20.0}, "nominal"),
        ({"usual": 30.0, "commanded": 20.0}, "nominal"),
        ({"usual": 20.0, "commanded": 30.0}, "at a commanded 30 m/s"),
        ({"usual": 30.0, "commanded": 30.0, "speed": 20.0}, "nominal"),
        ({"commanded": 2.0, "variance_limit": THREE_DEGREES / 2}, "2.00 times the limit"),
    ],
)
def test_the_speed_rule_takes_the_measured_speed_or_the_command_or_the_usual_one(speeds, words):
    assert words in Drive().frames(10, variance=THREE_DEGREES, **speeds).description


def test_a_still_picture_is_a_fault_under_a_command_but_not_at_a_speed_that_is_only_assumed():
    for speeds, requested in (({"commanded": 20.0}, True), ({"usual": 20.0}, False)):
        drive = Drive(lateral_limit=1e6)
        decisions = [drive.frames(1, still_time=count / 20, **speeds) for count in range(16)]
        assert decisions[-1].requested == requested


def frames_until_a_still_picture_triggers(speed, **settings):
    drive = Drive(lateral_limit=1e6, **settings)
    drive.frames(5, speed=speed)
    for count in range(1, 400):
        decision = drive.frames(1, speed=speed, still_time=count / 20)
        if decision.requested:
            assert decision.causes == (Cause.CAMERA_FAULT,)
            assert "the picture has stood still" in decision.description
            return count
    return None


@pytest.mark.parametrize(
    ("speed", "wheelbase", "frames"),
    [
        (30.0, 2.7, 15),  # 0.5 s, and the trigger time
        (math.nan, 2.7, 15),
        (-2.0, 2.72, 60),  # two wheelbases, and the trigger time
        (1.0, 0.2, 15),
        (0.0, 2.7, None),
        (0.09, 0.2, None),
        (None, 2.7, None),
    ],
)
def test_a_still_picture_is_a_fault_only_once_the_car_has_moved(speed, wheelbase, frames):
    assert frames_until_a_still_picture_triggers(speed, wheelbase=wheelbase) == frames


def test_the_time_at_a_red_light_does_not_count_when_the_car_moves_off():
    drive, speeds = Drive(lateral_limit=1e6), [0.3, -0.3] * 600 + [1.0] * 20
    for count, speed in enumerate(speeds):
        assert drive.frames(1, speed=speed, still_time=count / 20).state == State.NOMINAL


def test_nor_does_it_count_after_an_odd_frame():
    drive = Drive(lateral_limit=1e6)
    for count in range(1240):
        speed, still_time = float(count > 1200), 0.0 if count == 1210 else count / 20
        assert drive.frames(1, speed=speed, still_time=still_time).state == State.NOMINAL


def test_exact_repeats_at_a_standstill_neither_bring_a_handover_nor_clear_one():
    drive, frozen = Drive(lateral_limit=1e6, latch=False), {"status": FrameStatus.FROZEN}
    assert drive.frames(40, speed=0.0, **frozen)[:2] == (State.UNKNOWN, (Cause.BAD_FRAME,))
    drive.frames(5, speed=0.0)
    assert drive.frames(100, speed=0.0, **frozen).state == State.NOMINAL
    assert drive.frames(3, speed=0.5, **frozen).causes == (Cause.BAD_FRAME,)
    assert drive.frames(100, speed=0.0, **frozen).requested
