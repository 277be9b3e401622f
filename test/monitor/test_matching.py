import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.monitor.matching import Matcher, Times


def run(events):
    """Return each frame's match. An event is (arrival, stamp, angle), with no angle for a frame."""
    matcher, found = Matcher(), {}
    for arrival, stamp, angle in sorted(events, key=lambda event: event[0]):
        if angle is None:
            matcher.expect(Times(stamp, arrival), stamp or arrival)
        else:
            matcher.measure(Times(stamp, arrival), angle)
        found |= dict(matcher.matches())
    return found, matcher


def steering(delay=0.0, clock=100.0, times=None):
    """Return steering events whose angle equals their time."""
    times = times or [index / 50 for index in range(200)]
    return [(time + delay, clock and clock + time, time) for time in times]


def frames(delay=0.0, clock=100.0):
    return [(time + delay, clock and clock + time, None) for time in (1.013, 2.0, 2.987)]


@given(st.floats(0, 1), st.floats(0, 1))
def test_by_stamp_whichever_comes_first(steering_delay, frame_delay):
    found, matcher = run(steering(steering_delay) + frames(frame_delay))
    assert [match.angle for match in found.values()] == pytest.approx([1.013, 2.0, 2.987])
    assert matcher.by_stamp


@pytest.mark.parametrize("clocks", [(0.0, 100.0), (100.0, 0.0), (1.7e9, 100.0), (100.0, 1.7e9)])
def test_by_arrival_without_a_shared_clock(clocks):
    found, matcher = run(steering(clock=clocks[0]) + frames(clock=clocks[1]))
    assert [match.angle for match in found.values()] == pytest.approx([1.013, 2.0, 2.987])
    assert not matcher.by_stamp


def test_no_angle_is_made_up_before_the_first_or_across_a_gap():
    found, _ = run(steering(times=[1.5, 1.6, 2.9, 3.0]) + frames())
    assert list(found) == [102.987]


def test_a_recording_that_starts_again_is_followed():
    lap = steering() + frames()
    found, _ = run(lap + [(arrival + 4, stamp, angle and -angle) for arrival, stamp, angle in lap])
    assert found[102.0].angle == pytest.approx(-2)


@pytest.mark.parametrize("clock", [0.0, 100.0])
def test_a_wheel_that_rests_for_seconds_is_still(clock):
    resting = [(index / 10, clock and clock + index / 10, 7.0) for index in range(60)]
    found, _ = run(resting + frames(clock=clock) + [(4.0, clock and clock + 4.0, None)])
    assert [match.is_still for match in found.values()] == [False, False, True, True]
