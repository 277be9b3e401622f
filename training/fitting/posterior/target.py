"""Build and sample the posterior of the prior's parameters, for the paper's head."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.fitting.posterior import hmc
from icnlm_ros.training.fitting.posterior.density import Start, climb_to_mode, laplace
from icnlm_ros.training.fitting.posterior.likelihood import CopulaLikelihood
from icnlm_ros.training.fitting.posterior.priors import Prior

_SUBSAMPLE_ROWS = 4000  # with 1,000, real features took more than twice the draws
_STARTS = 12
_HOPS = 5
_HOP_LENGTHS = np.array([-8.0, -4.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0])
_GROUPS = 2  # fixed, so that a seed gives the same draws on any number of cores


@dataclass(frozen=True)
class Target:
    """This Density is log p(z | v) + log p(position), with the prior mapping a position to v."""

    prior: Prior
    likelihood: CopulaLikelihood
    guide: CopulaLikelihood  # gives the gradients; it may be a subsample of the likelihood

    def log_density(self, positions: Array) -> Array:
        value = self.likelihood.value(self.prior.log_variance(positions))
        return value + self.prior.value_and_gradient(positions)[0]

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        value, gradient = self.guide.value_and_gradient(self.prior.log_variance(positions))
        log_prior, prior_gradient = self.prior.value_and_gradient(positions)
        return value + log_prior, self.prior.pull_back(positions, gradient) + prior_gradient

    def gradient(self, positions: Array) -> Array:
        gradient = self.guide.gradient(self.prior.log_variance(positions))
        prior_gradient = self.prior.value_and_gradient(positions)[1]
        return self.prior.pull_back(positions, gradient) + prior_gradient


def prepare(
    features: Array, z: Array, prior: Prior, random: np.random.Generator
) -> tuple[Target, Start]:
    """Return the target and its Laplace approximation.

    The horseshoe's posterior can have several modes, so the search starts from several points.
    It runs on a subset of the rows, and the three best distinct modes are refined on all rows.
    """
    likelihood = CopulaLikelihood(features, z)
    exact = Target(prior, likelihood, likelihood)
    rows = random.permutation(len(z))[: 2 * _SUBSAMPLE_ROWS]
    part = CopulaLikelihood(features[rows], z[rows])
    origins = random.normal(0.0, 3.0, (_STARTS, len(prior.names())))
    origins[0] = 0.0
    climb = partial(climb_to_mode, Target(prior, part, part))
    found = np.array(list(ordered_map(climb, origins, count_workers(_STARTS))))
    heights = exact.log_density(found)
    distinct = np.unique(np.round(-heights), return_index=True)[1]
    modes = np.array([climb_to_mode(exact, position) for position in found[distinct[:3]]])
    mode = modes[np.argmax(exact.log_density(modes))]
    for _ in range(_HOPS):
        # A rarely active feature can have a mode of its own, at a far larger or smaller variance.
        hops = mode + np.kron(np.eye(len(mode)), _HOP_LENGTHS[:, None])
        heights = exact.log_density(hops)
        if not heights.max() > exact.log_density(mode[None])[0]:
            break
        mode = climb_to_mode(exact, hops[np.argmax(heights)])
    guide = likelihood.subsample(prior.log_variance(mode[None])[0], _SUBSAMPLE_ROWS, random)
    return Target(prior, likelihood, guide), laplace(exact, mode)


def sample_round(
    target: Target, state: hmc.State, tuning: hmc.Tuning, count: int, random: np.random.Generator
) -> tuple[hmc.State, hmc.Draws]:
    """Sample v by HMC and then beta given v, in two parallel groups of chains."""

    def sample(job: tuple[Array, int]) -> tuple[hmc.State, hmc.Draws]:
        chains, own_random = job[0], np.random.default_rng(job[1])
        own = replace(target, likelihood=target.likelihood.with_cache())
        first = hmc.State(*(each[chains] for each in state))
        last, draws = hmc.sample(own, first, tuning, count, own_random)
        beta = [
            own.likelihood.draw_beta(own.prior.log_variance(chain), own_random)[0]
            for chain in draws.positions
        ]
        return last, draws._replace(beta=np.array(beta))

    groups = np.array_split(np.arange(len(state.position)), _GROUPS)
    jobs = zip(groups, random.integers(2**63, size=_GROUPS).tolist(), strict=True)
    states, rounds = zip(*ordered_map(sample, jobs, count_workers(_GROUPS)), strict=True)
    return hmc.State(*_joined(states)), hmc.Draws(*_joined(rounds))


def _joined(groups: tuple[tuple[Array, ...], ...]) -> list[Array]:
    return [np.concatenate(parts) for parts in zip(*groups, strict=True)]
