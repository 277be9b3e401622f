import pytest

from icnlm_ros.handover.doubts import Observation, PolicySettings
from icnlm_ros.handover.own_pauses import OwnPauses
from icnlm_ros.handover.policy import HandoverPolicy, State


def state_after(pauses_at, length, camera_stops=99.0):
    """Return the state after frames at 20 Hz, which queue while the supervisor is paused."""
    policy, pauses, now = HandoverPolicy(PolicySettings()), OwnPauses(), 0.0
    for index in range(100):
        stamp = index / 20
        now = max(now + 0.001, stamp + 0.02)
        if stamp < camera_stops:
            seen = Observation(stamp, 1, 0.0, 0.5, 1.0, 0.5, pauses.age(now, now - stamp))
            policy.observe(pauses.clock(now), seen)
        if index in pauses_at:
            pauses.add(now, now := now + length)
        state = policy.tick(pauses.clock(now)).state
    return state


@pytest.mark.parametrize(
    ("pauses_at", "length", "expected"),
    [
        ([20, 80], 0.4, State.NOMINAL),
        ([20], 1.0, State.URGENT),
        ([20, 40], 0.4, State.URGENT),
    ],
)
def test_only_a_short_and_rare_pause_is_excused(pauses_at, length, expected):
    assert state_after(pauses_at, length) == expected


def test_a_camera_that_stops_in_a_pause_is_still_missed():
    assert state_after([20], 0.4, camera_stops=1.01) == State.URGENT
