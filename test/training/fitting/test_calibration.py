"""Tests of fitting the margin, the checks' ranges and the limits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from icnlm_ros import IcnlmError
from icnlm_ros.model import distribution
from icnlm_ros.training.fitting.checks_fit import ordinary_range
from icnlm_ros.training.fitting.limits import budget_warning, find_limit
from icnlm_ros.training.fitting.margin_fit import bandwidth, fit_margin, sharper_roads
from support.timelines import seeds, timeline


@given(seeds, st.integers(30, 2000), st.sampled_from([1.5, 3, 30]), st.floats(0, 0.9))
def test_the_margin_is_the_kernel_estimate(seed, n, freedom, straight):
    random = np.random.default_rng(seed)
    angles = np.round(np.clip(3 * random.standard_t(freedom, n), -90, 90), 1)
    angles[2 : int(straight * n)] = 0
    margin, points = fit_margin(angles), np.linspace(angles.min(), angles.max(), 200)
    expected = ndtr((points[:, None] - angles) / bandwidth(angles)).mean(axis=1)
    assert ndtr(margin.to_z(points)) == pytest.approx(expected, abs=0.005)
    for location, scale in ((0, 1), (2.5, 0.3), (-1, 0.01)):
        grid, density, _ = distribution.tabulate(margin, location, scale)
        assert np.diff(grid) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=0.01)


@settings(max_examples=8)
@given(seeds, st.integers(20, 2000))
def test_a_prior_counts_as_200_labels(seed, count):
    random = np.random.default_rng(seed)
    prior, angles = fit_margin(random.normal(0, 20, 5000)), random.normal(0, 1, count)
    beyond = ndtr(-fit_margin(angles, prior).to_z(np.array([10.0, 30.0])))
    assert beyond == pytest.approx(200 / (200 + count) * ndtr(-prior.to_z([10.0, 30.0])), rel=0.1)


def test_only_the_papers_bandwidth_follows_silverman_into_a_narrow_peak():
    random = np.random.default_rng(0)
    angles = np.append(random.normal(0, 0.5, 9000), random.normal(0, 20, 1000))
    silverman = 0.9 * np.ptp(np.percentile(angles, [25, 75])) / 1.34 * len(angles) ** -0.2
    assert bandwidth(angles, as_paper=True) == pytest.approx(silverman)
    assert bandwidth(angles) == pytest.approx(0.15 * angles.std())


def test_quantised_labels_give_a_margin_with_one_mode():
    margin = fit_margin(np.round(np.random.default_rng(0).normal(0, 0.3, 300_000), 1))
    assert len(distribution.modes(distribution.tabulate(margin, 0.0, 1.0))) == 1
    with pytest.raises(IcnlmError, match="every frame has the angle 0"):
        fit_margin(np.zeros(100))


@given(seeds, st.sampled_from([1.0, 20.0, 60.0]))
def test_a_limit_keeps_to_its_budget(seed, budget):
    values = np.convolve(np.random.default_rng(seed).standard_normal(6019), np.ones(20), "valid")
    times = timeline(6000, drives=3)
    limit = find_limit(values, times, budget)
    assert times.count(times.handed_over(values > limit)) <= budget * times.hours
    assert np.mean(values > limit) <= 0.01
    assert limit < values.max()


def test_too_little_driving_for_the_budget_is_reported():
    assert "at least 30 minutes" in budget_warning(timeline(3600), 6.0)
    assert budget_warning(timeline(40_000), 6.0) is None


@given(seeds, st.integers(0, 5800), st.floats(10, 1e6))
def test_one_odd_stretch_cannot_loosen_a_checks_limit(seed, start, size):
    values = np.random.default_rng(seed).standard_normal(6000)
    _, limit = ordinary_range(values, timeline(6000), 0.1)
    values[start : start + 200] = size
    assert ordinary_range(values, timeline(6000), 0.1)[1] == pytest.approx(limit, rel=0.1)
    assert limit == pytest.approx(1.5 * 2.33, rel=0.15)


def test_a_calm_drive_does_not_rule_out_a_bend():
    angles = np.random.default_rng(0).uniform(-4, 4, 3000)
    assert fit_margin(angles).to_z(12.0) > 5
    assert 2 < fit_margin(angles, sharper_roads(angles)).to_z(12.0) < 3.5
