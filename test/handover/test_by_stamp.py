from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.handover.by_stamp import ByStamp
from icnlm_ros.handover.doubts import Cause, Observation, PolicySettings, find_doubts
from icnlm_ros.prediction import FrameStatus


@given(st.permutations(range(10)), st.integers(0, 9))
def test_a_frame_gets_its_own_value_in_any_order_of_arrival(order, frame):
    values = ByStamp(-1)
    for each in order:
        values.hear(each / 20, each)
    assert values.at(frame / 20) == frame


def test_a_lost_value_is_replaced_by_a_recent_one_and_never_by_a_later_or_an_old_one():
    values = ByStamp("none")
    assert (values.at(5.0), values.age(5.0)) == ("none", 0)
    values.hear(5.0, "first")
    values.hear(5.2, "second")
    assert [values.at(each) for each in (4.9, 5.1, 5.6, 5.8)] == ["none", "first", "second", "none"]
    assert values.age(7.2) == 2


def test_a_good_frame_whose_health_is_too_old_is_a_doubt():
    def doubts(status, age):
        seen = Observation(0.0, status, 0.0, 1e-6, 1.0, 0.0, health_age=age)
        return set(find_doubts(seen, PolicySettings()))

    assert doubts(FrameStatus.OK, 0.9) == set()
    assert doubts(FrameStatus.OK, 1.1) == {Cause.STALE_INPUT}
    assert doubts(FrameStatus.BLACK, 1.1) == {Cause.BAD_FRAME}
