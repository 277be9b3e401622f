"""The nodes' shared speed estimate, and reading a speed from a twist."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.common.velocity import TwistSpeed
from icnlm_ros.handover.speed import Source, Speed, SpeedEstimator


def test_it_is_measured_or_else_commanded_or_else_assumed():
    speeds = SpeedEstimator(timeout=0.5, fallback=30.0)
    assert speeds.estimate(0.0, usual=16.0) == Speed(16.0, Source.USUAL, math.inf)
    speeds.hear_commanded(1.0, 5.0)
    assert speeds.estimate(1.25, usual=16.0) == Speed(5.0, Source.COMMANDED, 0.25)
    assert speeds.measurement(1.25) is None
    speeds.hear_measured(1.0, -2.0)
    assert speeds.estimate(1.5, usual=16.0) == Speed(-2.0, Source.MEASURED, 0.5)
    assert speeds.estimate(2.0, usual=16.0) == Speed(30.0, Source.LOST, 1.0)


@given(st.floats(-70, 70), st.floats(0, 70), st.floats(0, 70), st.none() | st.floats(0, 70))
def test_a_speed_that_goes_missing_never_counts_as_lower(last, fallback, usual, command):
    measured, commanded = SpeedEstimator(0.5, fallback), SpeedEstimator(0.5, fallback)
    measured.hear_measured(0.0, last)
    commanded.hear_commanded(0.0, last)
    if command is not None:
        measured.hear_commanded(0.51, command)
    for speeds in (measured, commanded):
        found = speeds.estimate(0.51, usual)
        assert found.value >= abs(last)
        assert not found.stands


def odometry_speeds(speed, heading, in_world, moves=True):
    reader, east, north = TwistSpeed("twist.linear.x"), math.cos(heading), math.sin(heading)
    x, y = (speed * east, speed * north) if in_world else (speed, 0.0)
    twist = SimpleNamespace(linear=SimpleNamespace(x=x, y=y, z=0.0))
    turn = SimpleNamespace(x=0.0, y=0.0, z=math.sin(heading / 2), w=math.cos(heading / 2))
    for metres in (0.05 * speed * moves * step for step in range(3)):
        place = SimpleNamespace(x=metres * east, y=metres * north)
        pose = SimpleNamespace(pose=SimpleNamespace(position=place, orientation=turn))
        yield reader.read(SimpleNamespace(twist=twist, pose=pose))


@given(st.floats(0.2, 70), st.floats(-math.pi, math.pi), st.booleans(), st.booleans())
def test_a_car_that_drives_ahead_has_its_speed_in_any_heading(speed, heading, in_world, moves):
    assert list(odometry_speeds(speed, heading, in_world, moves)) == pytest.approx([speed] * 3)


@given(st.floats(-10, -0.2), st.floats(-math.pi, math.pi))
def test_a_twist_in_the_cars_frame_shows_reversing_in_any_heading(speed, heading):
    assert list(odometry_speeds(speed, heading, in_world=False))[-1] == pytest.approx(speed)


def test_a_twist_with_no_pose_gives_no_sign_once_it_has_shown_the_worlds_frame():
    reader = TwistSpeed("linear.x")
    velocities = [SimpleNamespace(x=x, y=y, z=0.0) for x, y in ((-1, 0), (3, 4), (-5, 0))]
    assert [reader.read(SimpleNamespace(linear=each)) for each in velocities] == [-1, 5, 5]
