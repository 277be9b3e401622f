import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.handover.paced_clock import PacedClock


@pytest.mark.parametrize(("rate", "pace"), [(0.2, 0.2), (1, 1), (20, 1), (0.01, 0.1), (0, 1)])
def test_it_keeps_the_last_pace_when_simulated_time_stalls(rate, pace):
    clock = PacedClock()
    times = [clock.read(t, rate and 50 + rate * min(t, 3)) for t in np.arange(0, 6, 0.1)]
    assert np.diff(times[1:]) == pytest.approx(0.1 * pace)


@given(st.lists(st.tuples(st.floats(0, 2), st.floats(0, 2e9)), min_size=2))
def test_whatever_simulated_time_does_it_runs_at_a_tenth_to_all_of_real_time(steps):
    clock, steady = PacedClock(), np.cumsum([step for step, _ in steps])
    times = [clock.read(now, simulated) for now, (_, simulated) in zip(steady, steps, strict=True)]
    assert np.all(np.diff(times) >= 0.1 * np.diff(steady) - 1e-9)
    assert np.all(np.diff(times) <= np.diff(steady) + 1e-9)
