"""The monitor's verdicts on synthetic drives whose errors last for seconds, as real ones do."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from icnlm_ros.monitor.verdict import (
    Comparison,
    Finding,
    Monitor,
    MonitorSettings,
    independent_count,
)

DEGREE = math.radians(1 / 15)  # of the wheel, as a tire angle
seeds = st.integers(0, 2**32 - 1)


def correlated_noise(random, count, frames):
    """Return standard normal AR(1) noise with a correlation time of ``frames``."""
    keep = math.exp(-1 / frames)
    noise = random.normal(0, math.sqrt(1 - keep**2), count)
    return lfilter([1], [1, -keep], noise, zi=[keep * random.normal()])[0]


def findings(seed, seconds, rate=20, onset=0, offset=0.0, sign=1, error=1.0):
    """Return the monitor's finding at each second."""
    random, monitor, found = np.random.default_rng(seed), Monitor(MonitorSettings()), []
    road, noise = (correlated_noise(random, seconds * rate, time * rate) for time in (2, 1))
    for index, (bend, miss) in enumerate(zip(8 * road, 2 * noise, strict=True)):
        faulty = index >= onset * rate
        measured = bend + (offset + error * miss if faulty else miss)
        mean = sign * bend if faulty else bend
        covered = abs(measured - mean) < 1.645 * 2
        monitor.add(index / rate, Comparison(measured * DEGREE, mean * DEGREE, 2 * DEGREE, covered))
        if index % rate == 0:
            found.append(monitor.judge().finding)
    return found


@given(seeds, st.sampled_from([5, 20, 60]))
def test_honest_intervals_raise_nothing_at_any_frame_rate(seed, rate):
    assert set(findings(seed, 70, rate)) == {None}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("onset", [0, 70])
@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ({"offset": 5}, Finding.BIASED),
        ({"offset": -5}, Finding.BIASED),
        ({"sign": -1}, Finding.REVERSED),
        ({"error": 4}, Finding.TOO_NARROW),
    ],
)
def test_a_fault_is_named_within_a_minute(seed, onset, fault, finding):
    assert finding in findings(seed, onset + 60, onset=onset, **fault)[onset:]


def test_one_moment_seen_in_many_frames_is_no_evidence():
    monitor = Monitor(MonitorSettings())
    for index in range(20_000):
        monitor.add(index / 4000, Comparison(0.1, 0.0, 0.001, False))
    assert monitor.judge()[:2] == (None, pytest.approx(5, abs=0.2))


def test_a_pause_takes_no_time_and_a_fault_that_has_left_the_window_is_forgotten():
    monitor = Monitor(MonitorSettings(window=30))
    for index in range(300):
        monitor.add(index / 10, Comparison(0.01, 0.0, 0.001, False))
    monitor.add(5000.0, Comparison(0.01, 0.0, 0.001, False))
    verdict = monitor.judge()
    assert verdict[:5] == (Finding.BIASED, pytest.approx(30, abs=0.2), 0, 0.01, pytest.approx(0.01))
    for index in range(310):
        monitor.add(index / 10, Comparison(0.0, 0.0, 0.001, True))
    assert monitor.judge().finding is None
    assert monitor.total_coverage == pytest.approx(0.5, abs=0.02)


@given(st.lists(st.tuples(*4 * [st.floats(width=32)]), max_size=30))
def test_no_numbers_break_it(rows):
    monitor = Monitor(MonitorSettings())
    for index in range(60):
        for time, *values in rows[index % 30 :][:1]:
            monitor.add(time, Comparison(*values, True))
        monitor.add(index / 2, Comparison(0.0, 0.0, 1.0, True))
    assert monitor.judge().coverage == 1


@given(seeds, st.sampled_from([5, 20]))
def test_the_count_of_independent_observations_follows_the_correlation_time(seed, frames):
    series = correlated_noise(np.random.default_rng(seed), 20_000, frames)
    assert independent_count(series) == pytest.approx(20_000 / (2 * frames), rel=0.5)
