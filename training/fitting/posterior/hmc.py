"""Sample by Hamiltonian Monte Carlo, with an adapted step size and dense mass matrix.

All chains advance together, as one batch. Trajectories follow ``value_and_gradient`` and are
accepted by ``log_density``, so the draws are exact even if the gradient is approximate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.fitting.posterior.density import Density, Start

_TARGET_ACCEPTANCE = 0.85
_TRAJECTORY_TIMES = (1.0, 3.5)  # in posterior standard deviations; drawn anew to avoid resonance
_MAX_LEAPFROG_STEPS = 128
_DIVERGENT_ENERGY_ERROR = 1000.0
_WINDOW_SHARES = (0.15, 0.2, 0.45, 0.2)  # of the warm-up; the middle two set the mass matrix


class State(NamedTuple):
    position: Array  # (chains, dimension)
    log_density: Array
    guide_value: Array  # from value_and_gradient
    gradient: Array


class Tuning(NamedTuple):
    step_size: float
    factor: Array  # the Cholesky factor of the inverse mass matrix


class Draws(NamedTuple):
    positions: Array  # (chains, draws, dimension)
    divergent: Array  # (chains, draws)
    beta: Array  # (chains, draws, p) weights that are drawn given each position; p may be 0


def warm_up(
    density: Density, start: Start, chains: int, iterations: int, random: np.random.Generator
) -> tuple[State, Tuning]:
    """Run the warm-up, and return the chains' state and the adapted step size and mass matrix.

    Only the last window accepts by the exact density; adaptation needs just the approximation.
    """
    position = start.draw(chains, random)
    floor = density.log_density(start.mean[None])[0] - 5 * len(start.mean) - 20
    for _ in range(20):  # a draw from the Gaussian can land where the density has collapsed
        lost = ~(density.log_density(position) > floor)
        position[lost] = (position[lost] + start.mean) / 2
        if not lost.any():
            break
    value, gradient = density.value_and_gradient(position)
    state = State(position, value, value, gradient)
    covariance = start.covariance
    tuning = Tuning(0.3, np.linalg.cholesky(covariance))
    for window, share in enumerate(_WINDOW_SHARES):
        adaptation = _DualAveraging(tuning.step_size)
        visited = []
        if exact := window == len(_WINDOW_SHARES) - 1:
            state = state._replace(log_density=density.log_density(state.position))
        for _ in range(math.ceil(share * iterations)):
            state, acceptance, _divergent = _transition(density, state, tuning, random, exact)
            tuning = tuning._replace(step_size=adaptation.update(float(acceptance.mean())))
            visited.append(state.position)
        if 0 < window < len(_WINDOW_SHARES) - 1:
            seen = np.concatenate(visited)
            weight = len(seen) / (len(seen) + 10 * len(covariance))
            covariance = weight * np.cov(seen.T) + (1 - weight) * covariance
        tuning = Tuning(math.exp(adaptation.log_average), np.linalg.cholesky(covariance))
    return state, tuning


def sample(
    density: Density, state: State, tuning: Tuning, draws: int, random: np.random.Generator
) -> tuple[State, Draws]:
    positions, divergences = [], []
    for _ in range(draws):
        state, _acceptance, divergent = _transition(density, state, tuning, random)
        positions.append(state.position)
        divergences.append(divergent)
    chains = np.stack(positions, axis=1)
    return state, Draws(chains, np.stack(divergences, axis=1), chains[..., :0])


def _transition(
    density: Density, state: State, tuning: Tuning, random: np.random.Generator, exact: bool = True
) -> tuple[State, Array, Array]:
    """Run one leapfrog trajectory, and accept it with probability min(1, exp(H_old - H_new)).

    H = -log p(position) + |momentum|^2 / 2. The returned acceptance probability and divergence
    flag measure the integration error alone, since a smaller step cannot reduce the error of
    an approximate density.
    """
    chains = len(state.position)
    steps = math.ceil(random.uniform(*_TRAJECTORY_TIMES) / tuning.step_size)
    # Jitter the step size, since an occasional short step frees a chain from a narrow region.
    step_size = tuning.step_size * random.uniform(0.4, 1.2, (chains, 1))
    momentum = random.standard_normal(state.position.shape)
    kinetic = np.square(momentum).sum(axis=1) / 2
    position, gradient = state.position, state.gradient
    with np.errstate(all="ignore"):  # a divergent trajectory overflows, and is rejected
        momentum = momentum + step_size / 2 * (gradient @ tuning.factor)
        for _ in range(min(steps, _MAX_LEAPFROG_STEPS) - 1):
            position = position + step_size * (momentum @ tuning.factor.T)
            momentum = momentum + step_size * (density.gradient(position) @ tuning.factor)
        position = position + step_size * (momentum @ tuning.factor.T)
        guide_value, gradient = density.value_and_gradient(position)
        momentum = momentum + step_size / 2 * (gradient @ tuning.factor)
        log_density = density.log_density(position) if exact else guide_value
        gained = np.square(momentum).sum(axis=1) / 2 - kinetic
        error = gained - (guide_value - state.guide_value)
        accepted = -np.log(random.random(chains)) > gained - (log_density - state.log_density)
    error[~np.isfinite(error)] = np.inf
    acceptance = np.exp(-np.maximum(error, 0.0))
    state = State(
        np.where(accepted[:, None], position, state.position),
        np.where(accepted, log_density, state.log_density),
        np.where(accepted, guide_value, state.guide_value),
        np.where(accepted[:, None], gradient, state.gradient),
    )
    return state, acceptance, error > _DIVERGENT_ENERGY_ERROR


@dataclass
class _DualAveraging:
    """Adapt the step size by Hoffman and Gelman's dual averaging, shrinking towards ``centre``."""

    centre: float
    count: int = 0
    shortfall: float = 0.0
    log_average: float = 0.0

    def update(self, acceptance: float) -> float:
        self.count += 1
        self.shortfall += (_TARGET_ACCEPTANCE - acceptance - self.shortfall) / (self.count + 10)
        log_step = math.log(self.centre) - math.sqrt(self.count) / 0.1 * self.shortfall
        self.log_average += (log_step - self.log_average) * self.count**-0.75
        return math.exp(log_step)
