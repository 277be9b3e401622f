"""The policy follows the rule in docs/handovers.md for faults that come and go."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.handover.doubts import Cause
from icnlm_ros.handover.policy import State
from support.policy import GOOD, Drive

FAULTS = {
    Cause.HIGH_VARIANCE: {"variance": 2.0},
    Cause.NOVEL_SCENE: {"novelty": 2.0},
    Cause.CAMERA_FAULT: {"novelty": 2.0, "checks": (("blurred", 2.0),)},
    Cause.BAD_FRAME: {"status": 5},
    Cause.STALE_INPUT: {"age": 0.3},
    Cause.INVALID_INPUT: {"variance": -1.0},
    None: {},
}
DEBOUNCED = [cause for cause in FAULTS if cause not in (None, Cause.INVALID_INPUT)]


def play(causes, speed=1.0, **options):
    drive = Drive(speed, **options)
    drive.frames(10)
    return [drive.frames(1, **FAULTS[cause]) for cause in causes]


def as_documented(causes, trigger=6, fault_trigger=3):
    """Return whether any stretch that ends here has doubtful - good / 2 >= the trigger's frames.

    A single good frame between two doubtful ones does not count.
    """
    needed = dict.fromkeys(DEBOUNCED, trigger) | {
        Cause.BAD_FRAME: fault_trigger,
        Cause.STALE_INPUT: fault_trigger,
        Cause.INVALID_INPUT: 0,
    }
    for frames in needed.values():
        counted = [cause is not None and needed[cause] <= frames for cause in reversed(causes)]
        runs = ((doubtful, len(list(run))) for doubtful, run in itertools.groupby(counted))
        sums = itertools.accumulate(n if doubtful else -n / 2 * (n > 1) for doubtful, n in runs)
        if counted[0] and max(sums) >= frames:
            return True
    return False


def check(causes, decisions, **frames):
    due = [as_documented(causes[: end + 1], **frames) for end in range(len(causes))]
    assert [each.requested for each in decisions] == list(itertools.accumulate(due, max))
    assert set(decisions[-1].causes) <= set(causes)
    assert bool(decisions[-1].causes) == any(due)


def test_every_interleaving_of_five_frames():
    for causes in itertools.product(FAULTS, repeat=5):
        drive = Drive(trigger_time=0.15, fault_trigger_time=0.1)
        drive.frames(1)
        decisions = [drive.frames(1, **FAULTS[cause]) for cause in causes]
        check(causes, decisions, trigger=3, fault_trigger=2)


drives = st.lists(st.sampled_from([None] * 6 + DEBOUNCED), min_size=1, max_size=80)


@settings(max_examples=300)
@given(drives, st.integers(0, 12), st.integers(0, 12), st.sampled_from([0.2, 1.0, 20.0]))
def test_any_interleaving_at_any_times_and_replay_speed(causes, trigger, fault_trigger, speed):
    decisions = play(
        causes, speed, trigger_time=trigger / 20, fault_trigger_time=fault_trigger / 20
    )
    check(causes, decisions, trigger=trigger, fault_trigger=fault_trigger)


@given(drives)
def test_a_request_ends_only_after_the_release_time_without_the_doubts_behind_it(causes):
    decisions = play([*causes, *[None] * 20], latch=False)
    for index in range(len(causes)):
        if as_documented(causes[: index + 1]):
            assert all(each.requested for each in decisions[index : index + 20])
    assert decisions[-1].state == State.NOMINAL


@given(st.lists(st.sampled_from([None, None, *DEBOUNCED]), min_size=1, max_size=10))
def test_doubt_in_more_than_a_third_of_the_frames_always_brings_a_handover(pattern):
    if 3 * pattern.count(None) >= 2 * len(pattern):
        pattern = [cause for cause in pattern if cause] or [Cause.BAD_FRAME]
    assert play(pattern * 12)[-1].requested


@given(st.lists(st.sampled_from(DEBOUNCED), min_size=6, max_size=6))
def test_doubt_in_every_second_frame_brings_a_handover_within_the_promised_time(causes):
    frames = [each for cause in causes for each in (cause, None)][:-1]
    assert len(frames) / 20 == 0.55
    assert play(frames)[-1].requested


def test_causes_that_take_turns_are_all_named_and_hold_the_request():
    turns = (Cause.HIGH_VARIANCE, Cause.BAD_FRAME, Cause.STALE_INPUT, Cause.NOVEL_SCENE)
    drive = Drive(fault_trigger_time=0.3)
    drive.frames(5)
    decisions = [drive.frames(1, **FAULTS[cause]) for cause in turns * 10]
    assert [each.requested for each in decisions[:6]] == [False] * 5 + [True]
    assert decisions[-1][:2] == (State.REQUESTED, tuple(sorted(turns)))
    assert not drive.policy.acknowledge(drive.now)[0]


def test_a_gap_before_a_good_frame_does_not_make_up_for_bad_ones():
    drive = Drive()
    drive.frames(10)
    drive.frames(2, status=5)
    assert not drive.frames(1, step=0.3).requested
    assert drive.frames(2, status=5).requested


def test_faults_of_a_starting_camera_do_not_count_against_its_first_frames():
    drive = Drive()
    drive.frames(40, status=2)
    assert not drive.frames(2, variance=2.0).requested
    assert drive.frames(1).state == State.NOMINAL


@pytest.mark.parametrize("pace", [0.2, 0.03, 0.001])
def test_stamps_that_creep_do_not_slow_the_timer(pace):
    drive = Drive()
    drive.frames(10)
    for index in range(1, 12):
        passed = index * 0.05
        seen = GOOD._replace(stamp=drive.stamp + pace * passed, age=(1 - pace) * passed)
        decision = drive.policy.observe(drive.now + passed, seen)
    assert decision[:2] == (State.URGENT, (Cause.STALE_INPUT,))
