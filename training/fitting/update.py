"""One Bayesian update of a head's weights, in which neighbouring frames count as one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from arviz_stats.base import array_stats

from icnlm_ros.common.units import Array
from icnlm_ros.model.head import Covariates
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import GAIN, LEVEL, OFFSET, Gaussian
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.fitting.posterior.regression import Likelihood, find_mode, fit_regression

# Neighbours are near copies, so more frames than these would only take longer.
_FRAMES_AN_OBSERVATION, _FEWEST_FRAMES, _MOST_FRAMES = 5, 100, 2000
# A road's scenery brings errors that outlast a short drive. These are the standard deviations by
# which one minute's offset, gain and level miss the lasting ones. The first is in usual errors.
_SCATTER = np.array([0.15, 0.1, 0.3])
USUAL_CORRELATION_TIME = 3.0  # [s]
_SECONDS_OF_USUAL = 10.0  # the weight of that time, as seconds of measured driving


@dataclass(frozen=True, eq=False)
class Update:
    """A prior and labelled frames, with the estimates that the posterior takes as given."""

    prior: Gaussian
    likelihood: Likelihood
    durations: Array  # [s] of the frames
    correlation_time: float
    scatter: Array  # of one minute
    settings: FitSettings

    @classmethod
    def of(
        cls,
        prior: Gaussian,
        margin: Margin,
        unit: float,
        covariates: Covariates,
        angles: Array,
        timeline: Timeline,
        settings: FitSettings,
        other_labels: bool = False,
    ) -> "Update":
        """Estimate the correlation time and the scatter from a first fit to these frames.

        A margin that was fitted to ``other_labels`` is moved to where these labels lie.
        """
        whole = Likelihood(margin, unit, covariates, margin.to_z(angles), 1.0)
        usual = USUAL_CORRELATION_TIME
        update = cls(prior, whole, timeline.durations, usual, np.zeros(0), settings)
        own = update._mode()
        seconds = correlation_time(whole.errors(own), timeline)
        # Small errors on one drive say little of other roads, but large ones are there to stay.
        is_calm = own[LEVEL] < prior.mean[LEVEL]
        scatter = _SCATTER * [math.exp(prior.mean[LEVEL]), 1, is_calm]
        update = replace(update, correlation_time=seconds, scatter=scatter)
        if other_labels:
            margin = _moved(margin, unit, update._mode())
        whole = replace(whole, margin=margin, z=margin.to_z(angles))
        return replace(update, likelihood=whole.for_mean(own))

    def posterior(self, rows: Array, seed: int) -> Posterior:
        """Fit the posterior to these rows."""
        posterior = fit_regression(self._tempered(rows), self.prior, self.settings, seed)
        posterior.diagnostics["correlation_time_s"] = self.correlation_time
        return posterior

    def _mode(self) -> Array:
        everything = self._tempered(np.arange(len(self.durations)))
        return find_mode(everything, self.prior, self.settings.prior)

    def _tempered(self, rows: Array) -> Likelihood:
        """Return the likelihood of these rows, tempered to their effective sample size."""
        whole, seconds = self.likelihood, float(self.durations[rows].sum())
        observations = float(np.minimum(self.durations[rows] / self.correlation_time, 1).sum())
        wanted = np.clip(_FRAMES_AN_OBSERVATION * observations, _FEWEST_FRAMES, _MOST_FRAMES)
        rows = rows[:: max(round(len(rows) / wanted), 1)]
        covariates, share = whole.covariates.take(rows), observations / len(rows)
        scatter = self.scatter / math.sqrt(seconds / 60)
        return replace(whole, covariates=covariates, z=whole.z[rows], share=share, scatter=scatter)


def _moved(margin: Margin, unit: float, weights: Array) -> Margin:
    """Move the margin by the fitted offset and gain. Noise lowers a gain, so it never narrows."""
    stretch = max(math.exp(weights[GAIN]), 1.0) * unit / margin.spread
    return margin.mapped(unit * weights[OFFSET] - stretch * margin.straight, stretch)


def correlation_time(errors: Array, timeline: Timeline) -> float:
    """Return the seconds of driving that are worth one independent observation."""
    seconds = 3600 * timeline.hours
    with np.errstate(all="ignore"):  # errors that are all the same have no variance
        effective = float(array_stats.ess(errors[None], method="bulk"))
    measured = seconds / min(effective, len(errors)) if effective > 0 else USUAL_CORRELATION_TIME
    weights = [seconds, _SECONDS_OF_USUAL]
    return float(np.average([measured, USUAL_CORRELATION_TIME], weights=weights))
