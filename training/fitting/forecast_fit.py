"""Fitting the forecast to the angle that the driver steered on reaching each distance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri

from icnlm_ros.common import paths
from icnlm_ros.common.units import Array
from icnlm_ros.model import forecast_head
from icnlm_ros.model.forecast_head import VARIATION, ForecastHead, summarize
from icnlm_ros.model.head import Covariates
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import LEVEL, SLOPES, Gaussian, RegressionHead
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.data.frames.ahead import angles_ahead
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_priors import loosened
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.fitting.update import USUAL_CORRELATION_TIME, Update

# Before any drive with a speed. The pairs are for the first and the last distance.
_LEVEL_SHIFTS, _VARIATION_SLOPES, _SIDEWAYS_FACTOR = (-0.1, 0.3), (0.2, 0.7), 0.7
_FACTOR_OBSERVATIONS = 15  # that the factor before a fit counts for
_FEWEST_FRAMES, _MOST_FRAMES = 30, 20_000


def unfitted_forecast(
    head: RegressionHead, distances: Sequence[float], directions: Array
) -> ForecastHead:
    """Return a forecast that repeats the head's posterior, a little wider at each distance."""
    shifts = np.zeros((len(distances), SLOPES.stop))
    shifts[:, LEVEL] = np.linspace(*_LEVEL_SHIFTS, len(distances))
    slopes = np.linspace(*_VARIATION_SLOPES, len(distances))
    shifts[:, VARIATION] = np.log(slopes) - head.posterior.mean[VARIATION]
    return ForecastHead(
        distances=tuple(map(float, distances)),
        directions=directions,
        shifts=shifts,
        covariance=np.array([_prior(head).covariance] * len(distances)),
        sideways_factor=_SIDEWAYS_FACTOR,
        calibrated=False,
    )


def update_forecast(
    forecast: ForecastHead,
    head: RegressionHead,
    margin: Margin,
    present: Covariates,
    held_out: HeldOut,
    settings: FitSettings,
    seed: int,
) -> ForecastHead:
    """Fit the forecast of a head that was just fitted to the same frames.

    Each distance's prior is the head's posterior plus that distance's earlier shift.
    """
    timeline, prior = held_out.timeline, _prior(head)
    labels = angles_ahead(timeline, held_out.angles, held_out.speeds, np.array(forecast.distances))
    covariances = np.array([prior.covariance] * len(forecast.distances))
    unlabelled = replace(forecast, covariance=covariances)
    if len(rows := np.flatnonzero(np.isfinite(labels).all(axis=1))) < _FEWEST_FRAMES:
        return unlabelled
    own = Timeline(timeline.drive_numbers[rows], timeline.stamps[rows])
    covariates = forecast.covariates(forecast.on(head), margin, present.take(rows))

    def fit(number: int) -> Posterior:
        there = Covariates(covariates.rows[:, number], present.correlation[rows])
        known = Gaussian(prior.mean + forecast.shifts[number], prior.covariance)
        update = Update.of(known, margin, head.unit, there, labels[rows, number], own, settings)
        return update.posterior(np.arange(len(rows)), seed)

    numbers = range(len(forecast.distances))
    posteriors = list(ordered_map(fit, numbers, count_workers(len(numbers))))
    if not all(each.diagnostics["converged"] for each in posteriors):
        return unlabelled
    fitted = replace(
        forecast,
        shifts=np.array([each.beta.mean(axis=0) for each in posteriors]) - prior.mean,
        covariance=np.array([np.cov(each.beta.T) for each in posteriors]),
        calibrated=True,
    )
    factor = _sideways_factor(fitted, head, margin, present, held_out)
    observations = 3600 * own.hours / USUAL_CORRELATION_TIME
    logs = np.log([factor, forecast.sideways_factor])
    average = np.average(logs, weights=[observations, _FACTOR_OBSERVATIONS])
    return replace(fitted, sideways_factor=float(np.exp(average)))


def _prior(head: RegressionHead) -> Gaussian:
    (mean, covariance), shared = head.posterior, slice(SLOPES.stop)
    return loosened(Gaussian(mean[shared], covariance[shared, shared]))


def _sideways_factor(
    forecast: ForecastHead,
    head: RegressionHead,
    margin: Margin,
    present: Covariates,
    held_out: HeldOut,
) -> float:
    """Return the factor at which the band covers 90% of the far half of the driver's paths."""
    distances = paths.subdivided([0, *forecast.distances])
    driven = angles_ahead(held_out.timeline, held_out.angles, held_out.speeds, distances)
    rows = np.flatnonzero(np.isfinite(driven).all(axis=1))
    rows = rows[:: -(-len(rows) // _MOST_FRAMES)]
    ahead, present = forecast.on(head), present.take(rows)
    now = summarize(margin, *head.predict(margin, present))
    later = summarize(margin, *ahead.predict(margin, forecast.covariates(ahead, margin, present)))
    mean, variance = np.concatenate([now[..., None], later], axis=-1)[:2]
    errors = paths.sideways(distances, driven[rows] - paths.subdivided(mean))
    spreads = paths.sideways(distances, paths.subdivided(np.sqrt(variance)))
    far = slice(len(distances) // 2, None)
    reach = np.quantile(np.abs(errors[:, far]) / spreads[:, far], forecast_head.LEVEL)
    return max(cast(float, reach / ndtri((1 + forecast_head.LEVEL) / 2)), 1e-3)
