"""Time the regression head's fit against NumPyro's NUTS, on five simulated minutes at 20 Hz."""

import time

import numpy as np
from verdict import check, finish, in_new_process

from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.head_priors import FLEET
from icnlm_ros.training.fitting.posterior.inference import mixing_statistics
from icnlm_ros.training.fitting.posterior.regression import fit_regression
from support.head_problem import KNOWN, SCATTER, problem
from support.numpyro_head import numpyro_draws

# A fit thins five minutes with a correlation time of 2 s to five frames for each observation.
FRAMES, SHARE, FEATURES = 750, 0.2, 32


def sample(method):
    """Return the seconds and the weights' smallest bulk ESS. NumPyro's chain is split in two."""
    given = problem(np.random.default_rng(0), FRAMES, SHARE, FEATURES)
    began = time.perf_counter()
    if method == "NumPyro":
        frames = given.margin, given.unit, *given.covariates[:2], given.z, given.share
        draws, chains = numpyro_draws(*frames, SCATTER, *FLEET.T, count=2000), 2
    else:
        posterior = fit_regression(given, KNOWN, settings := FitSettings("ridge", method), 0)
        assert posterior.diagnostics["converged"]
        draws, chains = posterior.beta, settings.chains
    seconds = time.perf_counter() - began
    return seconds, mixing_statistics(draws.reshape(chains, -1, draws.shape[1]))["ess_bulk"]


if __name__ == "__main__":
    rates = {}
    for method in ("NumPyro", "hmc", "vi"):
        seconds, ess = in_new_process(sample, method)
        print(f"{method}: {seconds:.1f} s" + f", ESS {ess:.0f}" * (method != "vi"))
        rates[method] = ess / seconds
    check("HMC's ESS a second / NumPyro's", rates["hmc"] / rates["NumPyro"], at_least=10, floor=8)
    finish()
