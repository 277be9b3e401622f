import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.head_priors import FLEET
from icnlm_ros.training.fitting.posterior.priors import PRIORS
from icnlm_ros.training.fitting.posterior.regression import RegressionTarget, fit_regression
from support.head_problem import KNOWN, SCATTER, problem
from support.numpyro_head import numpyro_draws
from support.readings import MARGIN
from support.timelines import seeds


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
    posterior = fit_regression(small, KNOWN, FitSettings("ridge", method, chains=32), 0)
    assert posterior.diagnostics["converged"]
    assert np.abs((posterior.beta.mean(0) - expected.mean(0)) / expected.std(0)).max() < tolerance
    assert posterior.beta.std(0) == pytest.approx(expected.std(0), rel=tolerance)
    assert np.corrcoef(posterior.beta.T) == pytest.approx(np.corrcoef(expected.T), abs=tolerance)
