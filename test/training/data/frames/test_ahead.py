"""Tests of the steering labels for the road ahead."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.data.frames.ahead import angles_ahead, with_assumed
from support.timelines import seeds, timeline

DISTANCES = np.array([0.0, 5.0, 20.0])


@given(seeds, st.integers(1, 3))
def test_a_label_is_the_angle_at_that_place_whatever_the_speed_and_never_of_another_drive(
    seed, drives
):
    speeds = np.maximum(8 + np.random.default_rng(seed).normal(0, 1, 300).cumsum(), 0)
    places = np.append(0, (speeds[1:] + speeds[:-1]).cumsum() / 40)
    times = timeline(300, drives)
    found = angles_ahead(times, 0.1 * places, speeds, DISTANCES)
    ends = np.array([places[times.drive_numbers == each][-1] for each in times.drive_numbers])
    wanted = places[:, None] + DISTANCES
    expected = np.where(wanted <= ends[:, None], 0.1 * wanted, np.nan)
    assert found == pytest.approx(expected, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("fault", ["gap", "no speed", "reversing"])
def test_no_label_reaches_across_a_break(fault):
    times, speeds = timeline(200), np.full(200, 10.0)
    if fault == "gap":
        times.stamps[100:] += 600_000_000
    else:
        speeds[100] = np.nan if fault == "no speed" else -12
    known = np.isfinite(angles_ahead(times, np.zeros(200), speeds, np.array([4.9]))[:, 0])
    assert np.flatnonzero(~known[:150]).tolist() == list(range(90, 100 if fault == "gap" else 101))


def test_the_assumed_speed_fills_no_gap_of_a_log():
    speeds, drives = np.array([3, np.nan, np.nan, np.nan]), np.array([0, 0, 1, 1])
    assert with_assumed(speeds, drives, 7) == pytest.approx([3, np.nan, 7, 7], nan_ok=True)
    assert with_assumed(speeds, drives, None) == pytest.approx(speeds, nan_ok=True)
