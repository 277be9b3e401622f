"""Fit the copula head of Hoffmann and Klein (arXiv:2110.01050), which we call the paper."""

import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.posterior.inference import Posterior, describe_run, run_hmc, run_vi
from icnlm_ros.training.fitting.posterior.priors import PRIORS
from icnlm_ros.training.fitting.posterior.target import Target, prepare, sample_round

_HEAD_DRAWS = 1000  # a model keeps this many HMC draws, and averages over them in every frame
_BATCH = 64


@dataclass(frozen=True, eq=False)
class CopulaPosterior(Posterior):
    prior_variance: Array  # draws of v, (draws, p)
    head: CopulaHead


def fit_posterior(features: Array, z: Array, settings: FitSettings, seed: int) -> CopulaPosterior:
    """Return the posterior of beta and v, given the features psi (n, p) and z (n).

    z_i | beta, v ~ N(s_i psi_i . beta, s_i^2) with s_i = (1 + sum_j v_j psi_ij^2)^(-1/2), and
    beta_j | v ~ N(0, v_j). priors.py has the priors on v.
    """
    features, z = _checked(features, z)
    began = time.perf_counter()
    random = np.random.default_rng(seed)
    prior = PRIORS[settings.prior](features.shape[1])
    with threadpool_limits(1, "blas"):  # the matrices are too small to gain from threads
        target, start = prepare(features, z, prior, random)
        if settings.method == "hmc":
            draws, found = run_hmc(target, start, settings, random, sample_round)
            beta, trace = np.concatenate(draws.beta), draws.positions
            variance = np.exp(prior.log_variance(np.concatenate(trace)))
            kept = random.permutation(len(beta))[:_HEAD_DRAWS]
            head = CopulaHead(beta[kept], variance[kept])
        else:
            positions, trace, found = run_vi(target, start, settings, random)
            beta, variance, head = _plug_in(target, prior.log_variance(positions), random)
    diagnostics = describe_run(settings, found, began)
    return CopulaPosterior(beta, diagnostics, prior.names(), trace, variance, head)


def _plug_in(
    target: Target, log_variance: Array, random: np.random.Generator
) -> tuple[Array, Array, CopulaHead]:
    """Return draws of beta and v for VI's draws of log v, and the plug-in head of their means."""
    batches = np.split(log_variance, range(_BATCH, len(log_variance), _BATCH))
    parts = [target.guide.draw_beta(batch, random) for batch in batches]  # VI used the guide too
    beta, conditional_mean = (np.concatenate(part) for part in zip(*parts, strict=True))
    # A dead feature's v follows the heavy-tailed prior, so use the geometric mean.
    head = CopulaHead(conditional_mean.mean(axis=0)[None], np.exp(log_variance.mean(0))[None])
    return beta, np.exp(log_variance), head


def _checked(features: Array, z: Array) -> tuple[Array, Array]:
    if features.ndim != 2 or z.ndim != 1 or len(features) != len(z) or 0 in features.shape:
        raise IcnlmError(
            f"features must have shape (n, p) and z (n,), not {features.shape} and {z.shape}"
        )
    for name, values in (("features", features), ("z", z)):
        if values.dtype.kind not in "fiub":
            raise IcnlmError(f"{name} must be real numbers, not {values.dtype}")
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise IcnlmError(f"{name} has NaN or infinity, first in row {row}; drop such rows")
    if z.min() == z.max():
        raise IcnlmError("z is constant, so there is nothing to fit; check the labels")
    return features, z.astype(np.float64)
