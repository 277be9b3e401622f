"""Run VI or HMC on any density, and diagnose its convergence."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from icnlm_ros.common.units import Array
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.fitting.posterior import hmc, vi
from icnlm_ros.training.fitting.posterior.density import Density, Start

_MAX_R_HAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT_SHARE = 0.01
_DRAWS_PER_ROUND = 500
_MAX_HALVINGS = 2
_VI_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Posterior:
    beta: Array  # draws of a head's weights, (draws, p)
    diagnostics: dict[str, Any]
    names: list[str]
    trace: Array  # VI: the ELBO (steps). HMC: the positions (chains, draws, len(names)).

    def summary(self) -> str:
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


def describe_run(settings: FitSettings, found: dict[str, Any], began: float) -> dict[str, Any]:
    """Return a posterior's diagnostics. ``began`` is the ``perf_counter`` at the fit's start."""
    return {
        "prior": settings.prior,
        "method": settings.method,
        "converged": "warning" not in found,
        **found,
        "seconds": round(time.perf_counter() - began, 2),
    }


def run_vi(
    target: Density,
    start: Start,
    settings: FitSettings,
    random: np.random.Generator,
    draws_a_step: int = vi.DRAWS_A_STEP,
) -> tuple[Array, Array, dict[str, Any]]:
    """Return draws from the fitted Gaussian q, the ELBO of each step, and diagnostics."""
    result = vi.fit(target, start, settings.factors, settings.max_steps, random, draws_a_step)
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
    return result.gaussian.draw(_VI_DRAWS, random), result.elbo, diagnostics


def run_hmc(
    target: Density,
    start: Start,
    settings: FitSettings,
    random: np.random.Generator,
    sample: Callable[..., tuple[hmc.State, hmc.Draws]] = hmc.sample,
) -> tuple[hmc.Draws, dict[str, Any]]:
    """Sample in rounds until R-hat and the ESS pass, or ``max_draws`` is reached.

    If the first round has too many divergences, it is repeated with half the step size.
    """
    with progress(None, "HMC", "draws") as bar:
        state, tuning = hmc.warm_up(target, start, settings.chains, settings.warmup, random)
        count = min(_DRAWS_PER_ROUND, settings.max_draws)
        state, draws = sample(target, state, tuning, count, random)
        for _ in range(_MAX_HALVINGS):
            if draws.divergent.mean() > _MAX_DIVERGENT_SHARE / 2:
                tuning = tuning._replace(step_size=tuning.step_size / 2)
                state, draws = sample(target, state, tuning, count, random)
        bar.update(count)
        while not _has_mixed(mixing := mixing_statistics(draws.positions)):
            if not (more := min(count // 2, settings.max_draws - count)):
                break
            state, further = sample(target, state, tuning, more, random)
            draws = hmc.Draws(*map(np.hstack, zip(draws, further, strict=True)))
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
    return draws, diagnostics


def _has_mixed(mixing: dict[str, float]) -> bool:
    return mixing["r_hat"] <= _MAX_R_HAT and min(mixing["ess_bulk"], mixing["ess_tail"]) >= _MIN_ESS


def mixing_statistics(draws: Array) -> dict[str, float]:
    """Return the worst rank-normalised R-hat, bulk and tail ESS of (chains, draws, dimension)."""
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
