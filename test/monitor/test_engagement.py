import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.monitor.engagement import Engagement


def test_a_person_is_assumed_only_after_a_publisher_has_stayed_silent():
    engagement = Engagement()
    assert engagement.judge(100.0) is None
    for now, expected in ((100.0, None), (101.0, None), (103.0, False)):
        engagement.await_flag(now)
        assert engagement.judge(now) is expected
    assert engagement.is_assumed(103.0)


@pytest.mark.parametrize("first_word", [True, False])
def test_a_disengagement_as_the_first_word_refutes_the_assumption_once(first_word):
    engagement = Engagement()
    engagement.await_flag(0.0)
    engagement.judge(5.0)
    assert engagement.hear_flag(first_word) == (not first_word)
    assert (engagement.judge(6.0), engagement.is_assumed(6.0)) == (first_word, False)
    assert not engagement.hear_flag(False)


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_a_kit_that_sends_only_changes_is_followed_from_any_start(states):
    engagement = Engagement()
    for now, engaged in enumerate(states):
        engagement.await_flag(now)
        engagement.hear_report(now, engaged)
        if now and engaged != states[now - 1]:
            assert not engagement.hear_flag(engaged)
        assert (engagement.judge(now), engagement.is_assumed(now)) == (engaged, False)


def test_the_flag_beats_the_report_and_an_old_report_says_nothing():
    engagement = Engagement()
    engagement.await_flag(0.0)
    engagement.hear_report(0.0, False)
    assert engagement.judge(10.0) is None
    engagement.hear_flag(True)
    engagement.hear_report(10.0, False)
    assert engagement.judge(10.0) is True
