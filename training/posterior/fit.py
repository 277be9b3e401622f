"""From features and z to a posterior, with a verdict on its convergence."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.posterior import hmc, vi
from icnlm_ros.training.posterior.density import Start
from icnlm_ros.training.posterior.priors import PRIORS
from icnlm_ros.training.posterior.rounds import Round, sample_round
from icnlm_ros.training.posterior.target import Target, prepare

_MAX_R_HAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT_SHARE = 0.01
_ROUND = 500
_MAX_HALVINGS = 2
_VI_DRAWS = 4000
_HEAD_DRAWS = 1000  # that a model keeps of HMC's; the vehicle averages over them in every frame
_BATCH = 64

_Result = tuple[Array, Array, CopulaHead, Array, dict[str, Any]]  # parts of a Posterior


@dataclass(frozen=True, eq=False)
class Posterior:
    """``beta`` and ``prior_variance`` are (draws, p)."""

    beta: Array
    prior_variance: Array
    head: CopulaHead
    diagnostics: dict[str, Any]
    names: list[str]
    trace: Array  # VI: the ELBO (steps). HMC: the positions (chains, draws, len(names)).

    def summary(self) -> str:
        """How the fit went, on one line."""
        facts = self.diagnostics
        if facts["method"] == "vi":
            work = f"{facts['steps']} steps"
        else:
            work = (
                f"{facts['chains']} chains of {facts['draws']} draws (R-hat {facts['r_hat']:.3f}, "
                f"{facts['ess_bulk']:.0f} effective samples, {facts['divergences']} divergent)"
            )
        return (
            f"{facts['method'].upper()} with the {facts['prior']} prior has "
            f"{'' if facts['converged'] else 'NOT '}converged after {work}, "
            f"in {facts['seconds']:.1f} s"
        )


def fit_posterior(features: Array, z: Array, settings: FitSettings, seed: int) -> Posterior:
    """The head's posterior for features (n, p) and z (n)."""
    features, z = _checked(features, z)
    began = time.perf_counter()
    random = np.random.default_rng(seed)
    prior = PRIORS[settings.prior](features.shape[1])
    with threadpool_limits(1, "blas"):  # the products are too small to share out
        target, start = prepare(features, z, prior, random)
        run = _run_hmc if settings.method == "hmc" else _run_vi
        beta, variance, head, trace, diagnostics = run(target, start, settings, random)
    diagnostics = {
        "prior": settings.prior,
        "method": settings.method,
        "converged": "warning" not in diagnostics,
        **diagnostics,
        "seconds": round(time.perf_counter() - began, 2),
    }
    return Posterior(beta, variance, head, diagnostics, prior.names(), trace)


def _run_vi(
    target: Target, start: Start, settings: FitSettings, random: np.random.Generator
) -> _Result:
    result = vi.fit(target, start, settings.factors, settings.max_steps, random)
    elbo = float(np.median(result.elbo[-100:]))
    diagnostics: dict[str, Any] = {
        "steps": len(result.elbo),
        "elbo": elbo if np.isfinite(elbo) else None,
    }
    if not result.converged:
        diagnostics["warning"] = (
            f"VI has not converged: the ELBO had not levelled after {len(result.elbo)} steps; "
            "raise --max-steps or use --method hmc"
        )
    log_variance = target.prior.log_variance(result.gaussian.draw(_VI_DRAWS, random))
    batches = np.split(log_variance, range(_BATCH, len(log_variance), _BATCH))
    parts = [target.guide.draw_beta(batch, random) for batch in batches]  # as it was fitted
    beta, conditional_mean = (np.concatenate(part) for part in zip(*parts, strict=True))
    # A dead feature's v follows the heavy-tailed prior, so its mean is taken on logs.
    head = CopulaHead(conditional_mean.mean(axis=0)[None], np.exp(log_variance.mean(0))[None])
    return beta, np.exp(log_variance), head, result.elbo, diagnostics


def _run_hmc(
    target: Target, start: Start, settings: FitSettings, random: np.random.Generator
) -> _Result:
    """Sample in rounds until the chains have mixed, or the draws run out.

    A first round with too many divergences is thrown away, and the step size is halved.
    """
    with progress(None, "HMC", "draws") as bar:
        state, tuning = hmc.warm_up(target, start, settings.chains, settings.warmup, random)
        count = min(_ROUND, settings.max_draws)
        state, draws = sample_round(target, state, tuning, count, random)
        for _ in range(_MAX_HALVINGS):
            if draws.divergent.mean() > _MAX_DIVERGENT_SHARE / 2:
                tuning = tuning._replace(step_size=tuning.step_size / 2)
                state, draws = sample_round(target, state, tuning, count, random)
        bar.update(count)
        while not _has_mixed(mixing := mixing_statistics(draws.positions)):
            if not (more := min(count // 2, settings.max_draws - count)):
                break
            state, further = sample_round(target, state, tuning, more, random)
            draws = Round(*map(np.hstack, zip(draws, further, strict=True)))
            count += more
            bar.update(more)
    divergences = int(draws.divergent.sum())
    diagnostics: dict[str, Any] = {
        "chains": settings.chains,
        "draws": count,
        **mixing,
        "divergences": divergences,
        "step_size": tuning.step_size,
    }
    if not _has_mixed(mixing) or draws.divergent.mean() > _MAX_DIVERGENT_SHARE:
        diagnostics["warning"] = (
            f"HMC has not converged: R-hat {mixing['r_hat']:.3f} (at most {_MAX_R_HAT}), ESS "
            f"{min(mixing['ess_bulk'], mixing['ess_tail']):.0f} (at least {_MIN_ESS}), "
            f"{divergences} divergences (at most {_MAX_DIVERGENT_SHARE:.0%} of the draws); "
            "raise --max-draws and --warmup, or use --prior ridge"
        )
    beta, variance = (
        np.concatenate(draws.beta),
        np.exp(target.prior.log_variance(np.concatenate(draws.positions))),
    )
    kept = random.permutation(len(beta))[:_HEAD_DRAWS]
    return beta, variance, CopulaHead(beta[kept], variance[kept]), draws.positions, diagnostics


def _has_mixed(mixing: dict[str, float]) -> bool:
    return mixing["r_hat"] <= _MAX_R_HAT and min(mixing["ess_bulk"], mixing["ess_tail"]) >= _MIN_ESS


def mixing_statistics(draws: Array) -> dict[str, float]:
    """The worst rank-normalised R-hat, bulk ESS and tail ESS of (chains, draws, dimension)."""
    columns = np.moveaxis(draws, 2, 0)
    with np.errstate(all="ignore"):  # a chain that never moved has no variance
        r_hat = array_stats.rhat(columns)
        bulk = array_stats.ess(columns, method="bulk")
        tail = array_stats.ess(columns, method="tail", prob=(0.05, 0.95))
    return {
        "r_hat": float(np.nan_to_num(r_hat, nan=99.0, posinf=99.0).max()),
        "ess_bulk": float(np.nan_to_num(bulk).min()),
        "ess_tail": float(np.nan_to_num(tail).min()),
    }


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
