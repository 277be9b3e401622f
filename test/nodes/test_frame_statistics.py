import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.nodes.inputs.frame_statistics import FrameStatistics


def test_drops_are_counted_from_gaps_in_the_stamps():
    statistics = FrameStatistics()
    for index in [*range(30), *range(33, 60), 62]:
        statistics.add(index * 0.05, 0.002, index * 0.05 + 0.002 * (index % 2), good=True)
    report = statistics.report(62 * 0.05)
    assert (report["frames"], report["dropped_frames"], report["latency_max_ms"]) == (58, 5, 2)


def test_a_lossy_link_is_told_from_a_slow_node():
    for latency, overloaded in ((0.002, False), (0.09, True)):
        statistics = FrameStatistics()
        for index in range(200):
            if index % 4 < 2:
                statistics.add(index * 0.05, latency, index * 0.05, good=True)
        assert round(statistics.lost_share(10.0), 1) == 0.5
        assert statistics.is_overloaded(10.0) == overloaded
        assert statistics.lost_share(20.0) == 0


@given(st.lists(st.tuples(st.floats(0.01, 0.3), st.integers(0, 4)), max_size=60), st.booleans())
def test_counts_give_the_exact_loss_however_the_rate_changes(steps, stamped):
    statistics, now, number = FrameStatistics(), 1.0, 700
    for period, lost in [(0.0, 0), *steps]:
        now, number = now + period * (lost + 1), number + lost + 1
        statistics.add(now, 0.002, now * stamped, good=True, number=number)
    assert statistics.report(now)["dropped_frames"] == sum(lost for _, lost in steps)


@pytest.mark.parametrize(("pause", "step"), [(0.05, -400), (0.05, 9000), (60.0, 1200)])
def test_another_publisher_or_a_pause_is_no_loss(pause, step):
    statistics = FrameStatistics()
    statistics.add(1.0, 0.002, 1.0, good=True, number=500)
    statistics.add(1.0 + pause, 0.002, 1.0 + pause, good=True, number=500 + step)
    assert statistics.report(1.0 + pause)["dropped_frames"] == 0


@pytest.mark.parametrize("counted", [True, False])
def test_a_halved_rate_is_no_loss_or_a_doubt_that_passes(counted):
    statistics, now, shares = FrameStatistics(), 0.0, []
    for index in range(450):
        now += 0.05 if index < 200 else 0.1
        statistics.add(now, 0.002, now, good=True, number=index if counted else None)
        shares.append(statistics.lost_share(now))
    assert statistics.is_counted == counted
    assert (max(shares), shares[-1]) == (0 if counted else 0.5, 0)
