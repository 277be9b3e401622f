from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.network.mixing import first_unbeaten

minutes = st.floats(0, 1000)


@given(st.lists(st.floats(0.1, 20), min_size=1, max_size=3), minutes, minutes)
def test_more_driving_never_counts_for_less(errors, some, more):
    early, late = first_unbeaten(errors, some), first_unbeaten(errors, some + more)
    assert early <= late
    assert 0.7 * errors[early] <= min(errors)


def test_a_small_gain_needs_long_evidence_and_a_large_one_does_not():
    assert [first_unbeaten([3.6, 3.3], minutes) for minutes in (1, 10)] == [0, 1]
    assert first_unbeaten([9.0, 7.0, 4.0], 0.2) == 2
