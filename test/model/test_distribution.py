import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import norm

from icnlm_ros.model import distribution
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin

locations = st.floats(-4, 4)
scales = st.floats(-9, 1).map(np.exp)


@st.composite
def margins(draw):
    """Draw a margin whose smooth slope varies as much as that of a peaked, long-tailed one."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    angles = np.linspace(-50, 60, draw(st.integers(200, 900)))
    waves = np.sin(angles[:, None] / random.uniform(2, 15, 4) + random.uniform(0, 7, 4))
    slope = np.exp(waves.sum(axis=1))
    return Margin(angles, slope * 8 / (slope.mean() * 110), -4.0)


@given(margins(), st.floats(-12, 12))
def test_the_map_its_inverse_and_its_slope_agree(margin, z):
    angle, slope = margin.from_z(z)
    assert margin.to_z(angle) == pytest.approx(z, abs=1e-9)
    difference = (margin.to_z(angle + 1e-5) - margin.to_z(angle - 1e-5)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-4)


@given(margins(), locations, scales)
def test_the_grid_increases_and_the_density_integrates_to_one(margin, location, scale):
    angles, density, cdf = distribution.tabulate(margin, location, scale)
    assert np.all(np.diff(angles) > 0)
    areas = np.diff(angles) * (density[1:] + density[:-1]) / 2
    assert areas.sum() == pytest.approx(1, abs=0.01)
    assert np.cumsum(areas) == pytest.approx(cdf[1:], abs=0.01)


@given(margins(), locations, scales)
def test_moments_and_quantiles_match_brute_force(margin, location, scale):
    ends = margin.from_z(location + scale * np.array([-7.0, 7.0]))[0]
    edges = np.linspace(*ends, 400_001)
    cdf = ndtr((margin.to_z(edges) - location) / scale)
    masses, centres = np.diff(cdf), (edges[1:] + edges[:-1]) / 2
    mean = masses @ centres / masses.sum()
    variance = masses @ (centres - mean) ** 2
    found = distribution.moments(distribution.tabulate(margin, location, scale))
    assert found[0] == pytest.approx(mean, abs=1e-4 * variance**0.5)
    assert found[1] == pytest.approx(variance, rel=1e-4)
    levels = np.array([0.005, 0.25, 0.5, 0.95])
    quantiles = distribution.quantiles(margin, location, scale, levels)
    assert np.interp(quantiles, edges, cdf) == pytest.approx(levels, abs=1e-4)


@given(margins(), locations, scales)
def test_modes_share_out_all_the_mass_and_include_the_highest_peak(margin, location, scale):
    grid = distribution.tabulate(margin, location, scale)
    angles, masses = np.transpose(distribution.modes(grid))
    assert masses.sum() == pytest.approx(1)
    assert masses.min() >= 0.05
    assert list(masses) == sorted(masses, reverse=True)
    assert grid.angles[np.argmax(grid.density)] in angles


@pytest.mark.parametrize(
    ("weights", "means", "expected"),
    [
        ([0.7, 0.3], [-5, 5], [(-5, 0.7), (5, 0.3)]),
        ([0.2, 0.5, 0.3], [-8, 0, 8], [(0, 0.5), (8, 0.3), (-8, 0.2)]),
        ([0.99, 0.01], [0, 8], [(0, 1)]),
        ([0.01, 0.99], [-8, 0], [(0, 1)]),
    ],
)
def test_modes_of_mixtures(weights, means, expected):
    angles = np.linspace(-15, 15, 601)
    parts = norm(means)
    grid = distribution.Grid(
        angles, parts.pdf(angles[:, None]) @ weights, parts.cdf(angles[:, None]) @ weights
    )
    assert np.array(distribution.modes(grid)) == pytest.approx(np.array(expected), abs=0.01)


def test_the_head_averages_over_draws_as_the_paper_does():
    beta, variance = np.array([[1.0, 2.0], [3.0, -1.0]]), np.array([[3.0, 0.0], [4.0, 1.0]])
    location, scale = CopulaHead(beta, variance).location_and_scale(np.array([[1.0, 2.0]]))
    assert scale == pytest.approx([(1 / 2 + 1 / 3) / 2])
    assert location == pytest.approx([(5 / 2 + 1 / 3) / 2])
