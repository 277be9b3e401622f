"""Measure the horseshoe sampler's ESS per second against NumPyro's NUTS, and its cost against n.

usage: inference.py [FEATURES.npz]    Real features, whose rows are resampled to each n.

Without that file, it takes head/features.npz in $ICNLM_TEST_DATA. Simulated features always run.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from verdict import check, finish, in_new_process, megabytes

from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.posterior.inference import mixing_statistics

CLEANED, RAW = 43_736, 355_543  # the paper's two training sets


def problem(n, source):
    """Return features and z: resampled from `source`, or ten simulated ReLUs, some sparse."""
    random = np.random.default_rng(0)
    if source:
        arrays = np.load(source)
        rows = random.integers(len(arrays["z"]), size=n)
        return arrays["features"][rows], arrays["z"][rows]
    signal, features = random.standard_normal(n), np.empty((n, 10), np.float32)
    for column, bias in enumerate([0.5, 0.3, 0, 0, -0.3, -0.5, -1, -1.5, -2.5, -4]):
        features[:, column] = np.maximum((-1) ** column * signal + random.normal(bias, 0.4, n), 0)
    return features, 0.9 * signal + random.normal(0, 0.436, n)


def smallest_ess(beta, variance):
    """Return the smallest bulk ESS over beta and log v, each of shape (chains, draws, p)."""
    return mixing_statistics(np.concatenate([beta, np.log(variance)], axis=2))["ess_bulk"]


def ours(n, method, source):
    features, z = problem(n, source)
    began = time.perf_counter()
    posterior = fit_posterior(features, z, FitSettings("horseshoe", method), 0)
    seconds, shape = time.perf_counter() - began, (FitSettings().chains, -1, features.shape[1])
    ess = smallest_ess(posterior.beta.reshape(shape), posterior.prior_variance.reshape(shape))
    return seconds, ess, megabytes("VmHWM"), posterior.diagnostics


def nuts(n, source):
    """Time two NUTS chains on two cores (dense mass matrix, float64), including compilation."""
    import numpyro

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    import jax
    from numpyro import distributions, infer

    features, z = (jax.numpy.asarray(each, float) for each in problem(n, source))
    squares = features**2

    def model():
        tau = numpyro.sample("tau", distributions.HalfCauchy(1.0))
        local = numpyro.sample("local", distributions.HalfCauchy(tau).expand(features.shape[1:]))
        beta = numpyro.sample("beta", distributions.Normal(0.0, local))
        s = jax.lax.rsqrt(1 + squares @ local**2)
        numpyro.sample("z", distributions.Normal(s * (features @ beta), s), obs=z)

    began = time.perf_counter()
    kernel = infer.NUTS(model, dense_mass=True)
    run = infer.MCMC(kernel, num_warmup=500, num_samples=1000, num_chains=2, progress_bar=False)
    run.run(jax.random.PRNGKey(0))
    draws = {name: np.array(each) for name, each in run.get_samples(group_by_chain=True).items()}
    seconds, beta, variance = time.perf_counter() - began, draws["beta"], draws["local"] ** 2
    best = max(  # the ESS of a single chain, split into two halves
        smallest_ess(*(each[chain].reshape(2, 500, -1) for each in (beta, variance)))
        for chain in range(2)
    )
    if (ess := smallest_ess(beta, variance)) < best:  # a stuck chain would inflate our lead
        print(f"a chain of NumPyro's is stuck (ESS {ess:.0f}), so its better one counts twice")
        ess = 2 * best
    return seconds, ess


def measure(n, method, source):
    """Return the seconds (infinite if the fit did not converge), the ESS and the peak MB."""
    seconds, ess, memory, diagnostics = in_new_process(ours, n, method, source)
    mixing = f", ESS {ess:.0f}, R-hat {diagnostics['r_hat']:.4f}" if method == "hmc" else ""
    verdict = "converged" if diagnostics["converged"] else "NOT converged"
    print(f"n = {n:,}, {method}: {seconds:.1f} s, {memory:.0f} MB{mixing}, {verdict}", flush=True)
    return seconds if diagnostics["converged"] else np.inf, ess, memory


def run(source):
    print(f"features: {source or 'simulated'}")
    nuts_seconds, nuts_ess = in_new_process(nuts, CLEANED, source)
    print(f"n = {CLEANED:,}, NumPyro: {nuts_seconds:.1f} s, ESS {nuts_ess:.0f}", flush=True)
    seconds, ess, _ = measure(CLEANED, "hmc", source)
    ratio = ess / seconds / (nuts_ess / nuts_seconds)
    check("ESS a second / NumPyro's", ratio, at_least=60, floor=15 if source else 30)
    for method, limit in (("vi", 30), ("hmc", 120)):
        seconds, _, memory = measure(RAW, method, source)
        check(f"{method} seconds at n = {RAW:,}", seconds, at_most=limit)
        check(f"{method} memory there, MB", memory, at_most=1000)
        if not source:
            longer, _, larger = measure(10 * RAW, method, source)
            check(f"{method} time at ten times n / time", longer / seconds, at_most=10, floor=15)
            check(f"{method} memory at ten times n / memory", larger / memory, at_most=10)


def main():
    run(None)
    if sys.argv[1:]:
        run(sys.argv[1])
    elif folder := os.environ.get("ICNLM_TEST_DATA"):
        run(Path(folder, "head", "features.npz"))
    finish()


if __name__ == "__main__":
    main()
