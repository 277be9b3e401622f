"""Updating a head with frames that its network did not train on, and scoring the result."""

from dataclasses import dataclass, replace

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import CopulaHead, Covariates
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import Gaussian, RegressionHead
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting import pace
from icnlm_ros.training.fitting.evidence import Evidence, HeldOut
from icnlm_ros.training.fitting.forecast_fit import unfitted_forecast, update_forecast
from icnlm_ros.training.fitting.head_priors import trained_head
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.fitting.scoring.scores import Scores, ScoreSheet
from icnlm_ros.training.fitting.update import Update

_MOST_PARTS = 3  # that are each scored by a posterior of the others


@dataclass(frozen=True, eq=False)
class FittedHead:
    """``scores`` are of held-out frames, each by a head that was fitted without them."""

    head: RegressionHead | CopulaHead
    margin: Margin
    posterior: Posterior | None
    scores: Scores
    forecast: ForecastHead | None = None


def fit_head(
    evidence: Evidence, margin: Margin, paper: bool, settings: FitSettings, seed: int
) -> FittedHead:
    """The head for a network that was trained or adopted, or else the paper's."""
    if paper:
        return _fit_papers_head(evidence, margin, settings, seed)
    head, held_out = trained_head(evidence, margin)
    forecast = None
    if len(evidence.distances):
        forecast = unfitted_forecast(head, evidence.distances.tolist(), evidence.answers_ahead[-1])
    return update_head(head, margin, held_out, settings, seed, forecast)


def update_head(
    head: RegressionHead,
    margin: Margin,
    held_out: HeldOut,
    settings: FitSettings,
    seed: int,
    forecast: ForecastHead | None = None,
    other_labels: bool = False,
) -> FittedHead:
    """The head and its forecast with the posterior of their prior and these frames.

    A margin that was fitted to ``other_labels`` is first moved to where these ones lie.
    """
    angles, timeline = held_out.angles, held_out.timeline
    change_time = pace.change_time(margin.to_z(angles), timeline)
    head = replace(head, filter=head.filter.paced(change_time))
    covariates = filtered(head, margin, held_out)
    update = Update.of(
        head.prior, margin, head.unit, covariates, angles, timeline, settings, other_labels
    )
    margin = update.likelihood.margin

    def fit(rows: Array) -> tuple[RegressionHead, Posterior]:
        posterior = update.posterior(rows, seed)
        moments = Gaussian(posterior.beta.mean(axis=0), np.cov(posterior.beta.T))
        return replace(head, posterior=moments), posterior

    parts, predicted = held_out.folds % _MOST_PARTS, np.empty((2, len(angles)))
    for part in np.unique(parts):
        own, others = parts == part, np.flatnonzero(parts != part)
        without = fit(others)[0] if len(others) else head
        predicted[:, own] = without.predict(margin, covariates.take(own))
    fitted, posterior = fit(np.arange(len(angles)))
    forecast = forecast and update_forecast(
        forecast, fitted, margin, covariates, held_out, settings, seed
    )
    return FittedHead(fitted, margin, posterior, _score(margin, predicted, held_out), forecast)


def filtered(head: RegressionHead, margin: Margin, held_out: HeldOut) -> Covariates:
    """The covariates that the vehicle would hold at each frame."""
    timeline, frames = held_out.timeline, held_out.frames
    stretches = [
        head.tracker(margin).covariates(frames.take(rows), timeline.stamps[rows])
        for rows in timeline.stretches(held_out.folds)
    ]
    columns = zip(*stretches, strict=True)
    return Covariates._make(None if each[0] is None else np.concatenate(each) for each in columns)


def _fit_papers_head(
    evidence: Evidence, margin: Margin, settings: FitSettings, seed: int
) -> FittedHead:
    """The head on the network's own training frames. Each trial network gets one too."""
    z, held_out = margin.to_z(evidence.angles), evidence.held_out()
    predicted = np.empty((2, len(held_out.angles)))
    for fold, features in enumerate(evidence.fold_features):
        trained, own = evidence.folds != fold, held_out.folds == fold
        head = fit_posterior(features[trained], z[trained], settings, seed).head
        predicted[:, own] = head.location_and_scale(held_out.frames.features[own])
    posterior = fit_posterior(evidence.features, z, settings, seed)
    return FittedHead(posterior.head, margin, posterior, _score(margin, predicted, held_out))


def _score(margin: Margin, predicted: Array, held_out: HeldOut) -> Scores:
    sheet = ScoreSheet(margin)
    sheet.add_copulas(margin, predicted[0], predicted[1], held_out.angles)
    return sheet.finish(held_out.timeline)
