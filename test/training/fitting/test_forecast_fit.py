"""Tests of fitting the forecast to drives whose errors follow a known rule."""

from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.common import paths
from icnlm_ros.model.forecast_head import summarize
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.forecast_fit import unfitted_forecast
from icnlm_ros.training.fitting.head_fit import HeadPrior, filtered
from icnlm_ros.training.fitting.head_priors import starter_head
from support.readings import MARGIN, frames, with_ahead
from support.timelines import timeline, wander

DISTANCES, SPEED = (5.0, 10.0, 20.0), 10.0
LAGS = [0, 10, 20, 40]  # [frames] until the car reaches 0 m and each distance
HEAD = starter_head(np.ones(1), MARGIN, model_car=False)
PRIOR = unfitted_forecast(HEAD, DISTANCES, np.ones((1, 3)))


def drive(seed, together, count=8000):
    """Simulate errors that grow with distance: fully correlated if `together`, else independent."""
    random = np.random.default_rng(seed)
    angles = 9 * np.sin(np.arange(count + LAGS[-1]) / 90)
    noise = np.array([wander(random, count, 0.5) for _ in LAGS]).T
    errors = [1.5, 1.5, 2.0, 3.0] * (noise[:, :1] if together else noise)
    truth = np.column_stack([angles[lag:][:count] for lag in LAGS])
    z, nothing = MARGIN.to_z(truth + errors), np.zeros(count, int)
    seen = with_ahead(frames(z[:, 0]), z[:, 1:])
    return HeldOut(seen, angles[:count], timeline(count), nothing, nothing, nothing + SPEED), truth


def fit(held_out, forecast=PRIOR):
    return HeadPrior(HEAD, MARGIN, forecast).fit(held_out, FitSettings(), 0)


def test_the_intervals_and_the_band_cover_with_correlated_or_independent_errors():
    factors = []
    for together in (True, False):
        fitted, (other, truth) = fit(drive(0, together, 24000)[0]), drive(1, together)
        head, forecast, present = fitted.head, fitted.forecast, filtered(fitted.head, MARGIN, other)
        ahead = forecast.on(head)
        later = summarize(
            MARGIN, *ahead.predict(MARGIN, forecast.covariates(ahead, MARGIN, present))
        )
        now = summarize(MARGIN, *head.predict(MARGIN, present))
        mean, variance, lower, upper = np.concatenate([now[..., None], later], axis=-1)
        assert forecast.calibrated
        assert ((lower < truth) & (truth < upper)).mean(axis=0) == pytest.approx(0.92, abs=0.045)
        distances = paths.subdivided([0, *DISTANCES])
        missed, spread = (
            paths.sideways(distances, paths.subdivided(each))[:, -1]
            for each in (truth - mean, forecast.sideways_factor * np.sqrt(variance))
        )
        assert np.mean(np.abs(missed) < 1.645 * spread) == pytest.approx(0.92, abs=0.045)
        factors.append(forecast.sideways_factor)
    assert factors[1] < 0.75 * factors[0]


def test_without_a_speed_the_forecast_keeps_its_prior_and_the_present_head_is_unaffected():
    held_out = drive(0, True, 600)[0]
    unlabelled = fit(replace(held_out, speeds=np.full(600, np.nan)))
    assert not unlabelled.forecast.calibrated
    assert np.array_equal(unlabelled.forecast.shifts, PRIOR.shifts)
    assert np.array_equal(unlabelled.head.posterior.mean, fit(held_out).head.posterior.mean)
