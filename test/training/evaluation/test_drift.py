import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.evaluation.drift import drifts
from support.timelines import seeds


@given(seeds, st.floats(-3, 3))
def test_a_steady_error_drifts_by_half_a_t_squared_at_any_frame_times(seed, acceleration):
    stamps = np.cumsum(np.random.default_rng(seed).integers(10**7, 4 * 10**8, 60))
    found = drifts(stamps, np.full(60, acceleration))
    whole = stamps + 1.5e9 <= stamps[-1]
    assert found[whole] == pytest.approx(0.5 * acceleration * 1.5**2, abs=1e-9)
    assert np.isnan(found[~whole]).all()


def test_an_early_error_counts_more_than_a_late_one():
    accelerations = np.zeros(100)
    accelerations[50] = 2.0
    found = drifts(np.arange(100) * 50_000_000, accelerations)
    assert found[[19, 30, 50, 51]] == pytest.approx([0, 0.1 * 0.475, 0.1 * 1.475, 0], abs=1e-9)


@pytest.mark.parametrize("gap", [True, False], ids=["a gap", "an unknown error"])
def test_no_drift_is_made_up_across_what_is_not_known(gap):
    stamps, accelerations = np.arange(100) * 70_000_000, np.ones(100)
    if gap:
        stamps[51:] += 10**10
    else:
        accelerations[50] = np.nan
    unknown = np.flatnonzero(np.isnan(drifts(stamps, accelerations)))
    assert unknown.tolist() == [*range(29, 51), *range(78, 100)]
    assert np.isnan(drifts(stamps[:1], accelerations[:1])).all()
