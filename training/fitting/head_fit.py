"""Fitting a head to frames that its network did not train on, and scoring the result."""

import math
from dataclasses import dataclass, replace

import numpy as np

from icnlm_ros.camera.image_statistics import HALVES, SHARPNESS
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import CopulaHead, Covariates
from icnlm_ros.model.kalman import FilterConstants, Ramp
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.provenance import ADOPTED
from icnlm_ros.model.regression_head import FEATURES, GAIN, Gaussian, RegressionHead
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.evidence import Evidence, HeldOut
from icnlm_ros.training.fitting.forecast_fit import unfitted_forecast, update_forecast
from icnlm_ros.training.fitting.head_priors import trained_head
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.fitting.scoring.scores import Scores, ScoreSheet
from icnlm_ros.training.fitting.update import Update
from icnlm_ros.training.recipes import RECIPES

_GLANCE_MARGIN = 0.15
_CLEARLY_WORSE, _MOST_COMPARED = 1.1, 10_000
_MOST_PARTS = 3  # that are each scored by a posterior of the others
_CHANGE_LAG, _SHORTEST_CHANGE_TIME = 0.5, 0.2  # [s]


@dataclass(frozen=True, eq=False)
class FittedHead:
    """A fitted head. Each frame in ``scores`` was scored by a head that was fitted without it."""

    head: RegressionHead | CopulaHead
    margin: Margin
    posterior: Posterior | None
    scores: Scores
    forecast: ForecastHead | None = None


@dataclass(frozen=True, eq=False)
class HeadPrior:
    """A regression head and its forecast, before they see the held-out frames."""

    head: RegressionHead
    margin: Margin
    forecast: ForecastHead | None = None
    other_labels: bool = False  # whether the margin was fitted to other drives than those
    may_jump: bool = False  # whether the filter gives way if it makes the network clearly worse

    def fit(self, held_out: HeldOut, settings: FitSettings, seed: int) -> FittedHead:
        """Fit the posteriors of the head and its forecast, and score the head on each fold."""
        head, margin = self.head, self.margin
        angles, timeline = held_out.angles, held_out.timeline
        constants = head.filter.paced(change_time(margin.to_z(angles), timeline))
        blurs = _below(constants.blind_sharpnesses, held_out.frames.glance[:, SHARPNESS])
        head = replace(head, filter=replace(constants, blind_sharpnesses=blurs))
        covariates = filtered(head, margin, held_out)
        if self.may_jump:
            head, covariates = _no_worse_than_alone(head, margin, held_out, covariates)
        update = Update.of(
            head.prior, margin, head.unit, covariates, angles, timeline, settings, self.other_labels
        )
        margin = update.likelihood.margin

        def fit_on(rows: Array) -> tuple[RegressionHead, Posterior]:
            posterior = update.posterior(rows, seed)
            moments = Gaussian(posterior.beta.mean(axis=0), np.cov(posterior.beta.T))
            return replace(head, posterior=moments), posterior

        parts, predicted = held_out.folds % _MOST_PARTS, np.empty((2, len(angles)))
        errors, plain_errors = np.empty((2, len(angles)))  # with the further features, and without
        for part in np.unique(parts):
            own, others = parts == part, np.flatnonzero(parts != part)
            without = fit_on(others)[0] if len(others) else head
            predicted[:, own] = without.predict(margin, covariates.take(own))
            errors[own] = angles[own] - without.centre(rows := covariates.rows[own])
            rows[:, FEATURES] = covariates.rows[:, FEATURES].mean(axis=0)
            plain_errors[own] = angles[own] - without.centre(rows)
        fitted, posterior = fit_on(np.arange(len(angles)))
        if head.directions.shape[1] > 1:
            explained = 1 - np.abs(errors).sum() / np.abs(plain_errors).sum()
            posterior.diagnostics["features_explain"] = float(explained)
        forecast = self.forecast and update_forecast(
            self.forecast, fitted, margin, covariates, held_out, settings, seed
        )
        return FittedHead(fitted, margin, posterior, _score(margin, predicted, held_out), forecast)


class StarterPrior(HeadPrior):
    """The fleet's prior. It is only scored, since rendered frames tell nothing of a real car."""

    def fit(self, held_out: HeldOut, settings: FitSettings, seed: int) -> FittedHead:
        covariates = self.head.tracker(self.margin).covariates(held_out.frames, None)
        scores = _score(self.margin, np.array(self.head.predict(self.margin, covariates)), held_out)
        return FittedHead(self.head, self.margin, None, scores, self.forecast)


@dataclass(frozen=True, eq=False)
class PapersPrior:
    """The paper's head, which is fitted on the network's own training frames."""

    evidence: Evidence
    margin: Margin

    def fit(self, held_out: HeldOut, settings: FitSettings, seed: int) -> FittedHead:
        """Fit the final network's head. Each fold is scored by a head on its own trial network."""
        evidence, margin = self.evidence, self.margin
        z, predicted = margin.to_z(evidence.angles), np.empty((2, len(held_out.angles)))
        for fold, features in enumerate(evidence.fold_features):
            trained, own = evidence.folds != fold, held_out.folds == fold
            head = fit_posterior(features[trained], z[trained], settings, seed).head
            predicted[:, own] = head.location_and_scale(held_out.frames.features[own])
        posterior = fit_posterior(evidence.features, z, settings, seed)
        return FittedHead(posterior.head, margin, posterior, _score(margin, predicted, held_out))


def prior_from(
    evidence: Evidence, margin: Margin, recipe: str
) -> tuple[HeadPrior | PapersPrior, HeldOut]:
    """Return the prior and the held-out frames of a network that was trained or adopted."""
    if recipe != ADOPTED and not RECIPES[recipe].recalibrate:
        return PapersPrior(evidence, margin), evidence.held_out()
    head, held_out = trained_head(evidence, margin)
    forecast = None
    if len(evidence.distances):
        forecast = unfitted_forecast(head, evidence.distances.tolist(), evidence.answers_ahead[-1])
    return HeadPrior(head, margin, forecast, may_jump=recipe == ADOPTED), held_out


def filtered(head: RegressionHead, margin: Margin, held_out: HeldOut) -> Covariates:
    """Return the filtered covariates that the vehicle would have at each frame."""
    timeline, frames = held_out.timeline, held_out.frames
    stretches = [
        head.tracker(margin).covariates(frames.take(rows), timeline.stamps[rows])
        for rows in timeline.stretches(held_out.folds)
    ]
    columns = zip(*stretches, strict=True)
    return Covariates._make(None if each[0] is None else np.concatenate(each) for each in columns)


def _no_worse_than_alone(
    head: RegressionHead, margin: Margin, held_out: HeldOut, covariates: Covariates
) -> tuple[RegressionHead, Covariates]:
    """Loosen the filter step by step, while it is clearly worse than the network's single frames.

    That happens in a simulator, whose steering jumps at a reset, and whose pictures may be so plain
    that they seem hidden.
    """
    some = np.arange(len(held_out.angles))[:: -(-len(held_out.angles) // _MOST_COMPARED)]

    def error(seen: Covariates) -> float:
        design = np.column_stack([np.ones(len(some)), seen.rows[:, GAIN] * seen.correlation])
        angles = held_out.angles[some]
        return float(
            np.abs(design @ np.linalg.lstsq(design, angles, rcond=None)[0] - angles).mean()
        )

    single = head.tracker(margin).covariates(held_out.frames.take(some), None)
    alone = error(single._replace(correlation=1.0))
    if error(single) > _CLEARLY_WORSE * alone:
        details = held_out.frames.glance[:, HALVES].max(axis=1)
        plainer = _below(head.filter.blind_details, details)
        head = replace(head, filter=replace(head.filter, blind_details=plainer))
        covariates = filtered(head, margin, held_out)
    for change in ({"location_time": 1e-3}, {"patience": (0.0, 1e-3)}):
        if error(covariates.take(some)) > _CLEARLY_WORSE * alone:
            head = replace(head, filter=replace(head.filter, **change))  # type: ignore[arg-type]
            covariates = filtered(head, margin, held_out)
    return head, covariates


def change_time(z: Array, timeline: Timeline) -> float:
    """Estimate the seconds in which the steering loses 63% of its correlation."""
    lag = max(round(_CHANGE_LAG / np.median(timeline.durations)), 1)
    longest = FilterConstants.change_time
    seconds = (timeline.stamps[lag:] - timeline.stamps[:-lag]) / NANOSECONDS
    same = timeline.drive_numbers[lag:] == timeline.drive_numbers[:-lag]
    near = same & (seconds > 0) & (seconds < 2 * _CHANGE_LAG)
    if not near.any():
        return longest
    correlation = np.clip(1 - np.square(z[lag:] - z[:-lag])[near].mean() / 2, 1e-3, 1 - 1e-3)
    time = -seconds[near].mean() / math.log(correlation)
    return float(np.clip(time, _SHORTEST_CHANGE_TIME, longest))


def _below(ramp: Ramp, values: Array) -> Ramp:
    """Lower the values at which a view counts as hidden, if the camera's own frames come near."""
    fall = max(ramp[0] + _GLANCE_MARGIN - float(np.quantile(values, 0.01)), 0.0)
    return ramp[0] - fall, ramp[1] - fall


def _score(margin: Margin, predicted: Array, held_out: HeldOut) -> Scores:
    sheet = ScoreSheet(margin)
    sheet.add_copulas(margin, predicted[0], predicted[1], held_out.angles)
    return sheet.finish(held_out.timeline)
