"""Fit the posterior of the regression head's weights. docs/method.md derives the model."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtri, stdtrit
from threadpoolctl import threadpool_limits

from icnlm_ros.common.units import Array
from icnlm_ros.model.head import Covariates
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import (
    GAIN,
    LEVEL,
    OFFSET,
    Gaussian,
    coefficients,
    location_for_mean,
    toward_margin,
)
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.posterior.density import climb_to_mode, laplace
from icnlm_ros.training.fitting.posterior.inference import Posterior, describe_run, run_hmc, run_vi
from icnlm_ros.training.fitting.posterior.priors import PRIORS, Prior

# Degrees of freedom of Student's t. Heavy tails in the errors keep one bad stretch from widening
# every interval. In the priors of the offset, gain and level, they allow a miscalibrated sensor.
ERROR_FREEDOM, SENSOR_FREEDOM, OTHER_FREEDOM = 6.0, 4.0, 30.0
ERROR_SCALE = float(ndtri(0.95) / stdtrit(ERROR_FREEDOM, 0.95))  # matches a normal's 90% interval
_VI_DRAWS_A_STEP = 12  # VI starts near its optimum, so more draws would only take longer


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The labels' likelihood is prod_i [t_6((z_i - m_i) / s_i) / s_i]^share.

    m = r z(unit c) and s^2 = 1 - r^2 (1 - sigma^2), with the centre c and log sigma linear in the
    covariates, and r their correlation with the present. ``scatter`` holds the standard deviations
    by which these frames' own offset, gain and level may differ from the long-run ones.
    """

    margin: Margin
    unit: float
    covariates: Covariates
    z: Array
    share: float
    scatter: Array = field(default_factory=lambda: np.zeros(0))

    def errors(self, weights: Array) -> Array:
        """Return each frame's standardised residual (z - m) / s."""
        return self._forward(coefficients(weights)[0])[0]

    def for_mean(self, weights: Array) -> "Likelihood":
        """Shift m so that, at these weights, c is the predictive mean angle, as it is published."""
        centre, log_scale = coefficients(weights)[0] @ self.covariates.rows.T
        z = self.margin.to_z(self.unit * centre)
        moved = location_for_mean(self.margin, z, np.exp(np.minimum(log_scale, 0)))
        return replace(self, z=self.z - self.covariates.correlation * (moved - z))

    def value_and_gradient(self, weights: Array) -> tuple[Array, Array]:
        values, derivatives = coefficients(weights)
        errors, scale, by_centre, by_log_scale = self._forward(values)
        log_density, pull = _student(errors, ERROR_FREEDOM, ERROR_SCALE)
        inner = np.array([pull * by_centre, (pull * errors - 1) * by_log_scale])
        gradient = (derivatives * (inner @ self.covariates.rows)).sum(axis=0)
        return self.share * (log_density - np.log(scale)).sum(axis=-1), self.share * gradient

    def information(self, weights: Array) -> Array:
        """Approximate each coefficient's Fisher information by share sum_i (x_i dm/dc / s)^2."""
        by_centre = self._forward(coefficients(weights)[0])[2]
        return self.share * np.square(by_centre) @ np.square(self.covariates.rows)

    def _forward(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Return (z - m) / s, s, (dm/dc) / s and d log s / d log sigma for each frame."""
        rows, correlation, _ = self.covariates
        centre, log_scale = values @ rows.T
        z, slope = self.margin.z_and_slope(self.unit * centre)
        clear_scale = np.exp(log_scale)
        location, scale = toward_margin(z, clear_scale, correlation)
        relative = correlation / scale
        by_centre, by_log_scale = self.unit * slope * relative, np.square(clear_scale * relative)
        return (self.z - location) / scale, scale, by_centre, by_log_scale


@dataclass(frozen=True, eq=False)
class RegressionTarget:
    """The posterior Density has the prior ``known`` on the first weights and ``shrinkage`` after.

    A position holds the first weights whitened by their prior, each further weight divided by
    sqrt(v / (1 + v h)), the shrinkage prior's parameters, and the scatter as standard normals.
    That scaling decouples a weight from its prior variance v, however informative the frames are.
    """

    likelihood: Likelihood
    known: Gaussian
    shrinkage: Prior | None
    precision: Array  # h, the Fisher information of each further weight

    @classmethod
    def at_mode(
        cls, likelihood: Likelihood, known: Gaussian, prior: str
    ) -> tuple["RegressionTarget", Array]:
        """Return the target and its mode.

        Either the offset and gain or the scale can explain large errors, so search from both.
        """
        (rows, correlation, _), count = likelihood.covariates, len(known.mean)
        plain = replace(likelihood, covariates=Covariates(rows[:, :count], correlation))
        target, fitted = cls(plain, known, None, np.zeros(0)), known.mean.copy()
        angles = likelihood.margin.from_z(likelihood.z)[0] / likelihood.unit
        fitted[OFFSET], gain = np.linalg.lstsq(rows[:, [OFFSET, GAIN]], angles, rcond=None)[0]
        fitted[GAIN] = np.log(max(gain, 0.05))
        origins = np.zeros((2, count + len(likelihood.scatter)))
        origins[1, :count] = np.linalg.solve(target._colouring, fitted - known.mean)
        modes = np.array([climb_to_mode(target, each) for each in origins])
        mode = modes[np.nan_to_num(target.log_density(modes), nan=-np.inf).argmax()]
        if not (further := rows.shape[1] - count):
            return target, mode
        weights = np.pad(target.weights(mode[None])[0], (0, further))
        precision = likelihood.information(weights)[count:] + 1e-9
        shrinkage = PRIORS[prior](further)
        target = cls(likelihood, known, shrinkage, precision)
        origin = np.insert(mode, count, np.zeros(further + len(shrinkage.names())))
        return target, climb_to_mode(target, origin)

    def weights(self, positions: Array) -> Array:
        """Return the long-run weights at each position, which exclude the scatter."""
        first, further, _, ratio, _ = self._parts(positions)
        spread = np.sqrt(expit(ratio) / self.precision)
        return np.hstack([self.known.mean + first @ self._colouring.T, further * spread])

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        first, further, own, ratio, scattered = self._parts(positions)
        weights, scatter, count = self.weights(positions), self.likelihood.scatter, first.shape[1]
        weights[:, : len(scatter)] += scatter * scattered
        value, gradient = self.likelihood.value_and_gradient(weights)
        log_prior, pull = _student(first, self._freedom, np.sqrt(1 - 2 / self._freedom))
        value += log_prior.sum(axis=1) - np.square(scattered).sum(axis=1) / 2
        parts = [gradient[:, :count] @ self._colouring - pull]
        if self.shrinkage is not None:
            left = expit(-ratio)  # 1 / (1 + v h)
            log_prior, prior_gradient = self.shrinkage.value_and_gradient(own)
            squares = left * further * further
            value += log_prior - (squares + np.logaddexp(0, ratio)).sum(axis=1) / 2
            by_weight = gradient[:, count:]
            by_ratio = (by_weight * weights[:, count:] * left + (squares - 1) * (1 - left)) / 2
            parts.append(by_weight * np.sqrt((1 - left) / self.precision) - left * further)
            parts.append(self.shrinkage.pull_back(own, by_ratio) + prior_gradient)
        return value, np.hstack([*parts, gradient[:, : len(scatter)] * scatter - scattered])

    def log_density(self, positions: Array) -> Array:
        return self.value_and_gradient(positions)[0]

    def gradient(self, positions: Array) -> Array:
        return self.value_and_gradient(positions)[1]

    def _parts(self, positions: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the first and further weights, the hyperparameters, log(v h) and the scatter."""
        count, end = len(self.known.mean), len(self.known.mean) + len(self.precision)
        last = positions.shape[1] - len(self.likelihood.scatter)
        ratio = own = positions[:, end:last]
        if self.shrinkage is not None:
            ratio = self.shrinkage.log_variance(own) + np.log(self.precision)
        return positions[:, :count], positions[:, count:end], own, ratio, positions[:, last:]

    @cached_property
    def _colouring(self) -> Array:
        return np.linalg.cholesky(self.known.covariance)

    @cached_property
    def _freedom(self) -> Array:
        return np.where(np.arange(len(self.known.mean)) <= LEVEL, SENSOR_FREEDOM, OTHER_FREEDOM)


def find_mode(likelihood: Likelihood, known: Gaussian, prior: str) -> Array:
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        target, mode = RegressionTarget.at_mode(likelihood, known, prior)
    return target.weights(mode[None])[0]


def fit_regression(
    likelihood: Likelihood, known: Gaussian, settings: FitSettings, seed: int
) -> Posterior:
    """Fit by VI or HMC. Weights that ``known`` does not cover get the paper's shrinkage prior."""
    began, random = time.perf_counter(), np.random.default_rng(seed)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        target, mode = RegressionTarget.at_mode(likelihood, known, settings.prior)
        start = laplace(target, mode)
        if settings.method == "hmc":
            draws, found = run_hmc(target, start, settings, random)
            positions, trace = np.concatenate(draws.positions), draws.positions
        else:
            positions, trace, found = run_vi(target, start, settings, random, _VI_DRAWS_A_STEP)
    names = ["offset", *(f"weight {n}" for n in range(1, len(likelihood.covariates.rows.T)))]
    names += target.shrinkage.names() if target.shrinkage else []
    names += [f"scatter {n}" for n in range(len(likelihood.scatter))]
    return Posterior(target.weights(positions), describe_run(settings, found, began), names, trace)


def _student(values: Array, freedom: Array | float, scale: Array | float) -> tuple[Array, Array]:
    """Return the log density of Student's t up to a constant, and minus its derivative."""
    base = freedom * scale * scale + values * values
    return -(freedom + 1) / 2 * np.log(base), (freedom + 1) * values / base
