"""The posterior of the regression head."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.model.regression_head import Covariates, Gaussian
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.calibration.head_priors import FLEET
from icnlm_ros.training.posterior.priors import PRIORS
from icnlm_ros.training.posterior.regression import Likelihood, RegressionTarget, fit_regression
from support.numpyro_head import numpyro_draws
from support.readings import MARGIN
from support.timelines import seeds

KNOWN = Gaussian(FLEET[:, 0], np.diag(FLEET[:, 1] ** 2))
SCATTER = np.array([0.05, 0.1, 0.2])


def problem(random, count=150):
    """Frames with two further features, of which one matters. Some frames are poor."""
    rows = random.normal(0, [0, 1, 0, 0.4, 0.4, 0.4, 0.4, 0.1, 0.1], (count, 9))
    rows[:, [0, 2]] = 1
    centres = MARGIN.to_z(MARGIN.spread * (0.1 + 1.1 * rows[:, 1] + 2 * rows[:, 7]))
    z = random.normal(centres, np.exp(-1.2 + 0.8 * rows[:, 3]))
    correlation = np.minimum(random.uniform(0.7, 2.5, count), 1)
    return Likelihood(MARGIN, MARGIN.spread, Covariates(rows, correlation), z, 0.4, SCATTER)


@settings(max_examples=15)
@given(seeds, st.sampled_from(list(PRIORS)))
def test_the_gradient_is_that_of_the_density(seed, prior):
    random = np.random.default_rng(seed)
    target = RegressionTarget(problem(random), KNOWN, PRIORS[prior](2), random.uniform(0.1, 50, 2))
    position = random.normal(0, 0.7, (1, 12 + len(target.shrinkage.names())))
    steps = 1e-6 * np.eye(position.shape[1])
    slopes = (target.log_density(position + steps) - target.log_density(position - steps)) / 2e-6
    assert target.gradient(position)[0] == pytest.approx(slopes, rel=0.01, abs=0.05)


@pytest.fixture(scope="module")
def reference():
    small = problem(np.random.default_rng(0))
    arguments = MARGIN, small.unit, *small.covariates[:2], small.z, small.share, SCATTER, *FLEET.T
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return small, pool.submit(numpyro_draws, *arguments).result()


@pytest.mark.parametrize(("method", "tolerance"), [("hmc", 0.1), ("vi", 0.2)])
def test_the_posterior_agrees_with_numpyros(reference, method, tolerance):
    small, expected = reference
    posterior = fit_regression(small, KNOWN, FitSettings("ridge", method), 0)
    assert posterior.diagnostics["converged"]
    assert np.abs((posterior.beta.mean(0) - expected.mean(0)) / expected.std(0)).max() < tolerance
    assert posterior.beta.std(0) == pytest.approx(expected.std(0), rel=tolerance)
    assert np.corrcoef(posterior.beta.T) == pytest.approx(np.corrcoef(expected.T), abs=tolerance)
