"""Sample v by HMC and then beta given v, in two parallel groups of chains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.fitting.posterior import hmc
from icnlm_ros.training.fitting.posterior.target import Target

_GROUPS = 2  # fixed, so that a seed gives the same draws on any number of cores


class Round(NamedTuple):
    positions: Array  # (chains, draws, dimension)
    divergent: Array  # (chains, draws)
    beta: Array  # (chains, draws, p)


def sample_round(
    target: Target, state: hmc.State, tuning: hmc.Tuning, count: int, random: np.random.Generator
) -> tuple[hmc.State, Round]:
    def sample(job: tuple[Array, int]) -> tuple[hmc.State, Round]:
        chains, own_random = job[0], np.random.default_rng(job[1])
        own = replace(target, likelihood=target.likelihood.with_cache())
        first = hmc.State(*(each[chains] for each in state))
        last, draws = hmc.sample(own, first, tuning, count, own_random)
        beta = [
            own.likelihood.draw_beta(own.prior.log_variance(chain), own_random)[0]
            for chain in draws.positions
        ]
        return last, Round(*draws, np.array(beta))

    groups = np.array_split(np.arange(len(state.position)), _GROUPS)
    jobs = zip(groups, random.integers(2**63, size=_GROUPS).tolist(), strict=True)
    states, rounds = zip(*ordered_map(sample, jobs, count_workers(_GROUPS)), strict=True)
    return hmc.State(*_joined(states)), Round(*_joined(rounds))


def _joined(groups: tuple[tuple[Array, ...], ...]) -> list[Array]:
    return [np.concatenate(parts) for parts in zip(*groups, strict=True)]
