"""One Bayesian update of a head's weights, in which neighbouring frames count as one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.regression_head import GAIN, OFFSET, Covariates, Gaussian
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.calibration import pace
from icnlm_ros.training.frames.timeline import Timeline
from icnlm_ros.training.posterior.inference import Posterior
from icnlm_ros.training.posterior.regression import Likelihood, find_mode, fit_regression

# Neighbours are near copies, so more frames than these would only take longer.
_FRAMES_AN_OBSERVATION, _FEWEST_FRAMES, _MOST_FRAMES = 16, 200, 4000


@dataclass(frozen=True, eq=False)
class Update:
    """A prior and labelled frames, with all that the posterior takes as given."""

    prior: Gaussian
    likelihood: Likelihood
    durations: Array  # [s] of the frames
    correlation_time: float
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
        """The update after a first pass, which finds the mode.

        A margin that was fitted to ``other_labels`` is moved to where these ones lie.
        """
        whole = Likelihood(margin, unit, covariates, margin.to_z(angles), 1.0)
        first = cls(prior, whole, timeline.durations, pace.USUAL_CORRELATION_TIME, settings)
        mode = find_mode(first._tempered(np.arange(len(angles))), prior, settings.prior)
        if other_labels:
            margin = _moved(margin, unit, mode)
        whole = replace(whole, margin=margin, z=margin.to_z(angles)).for_mean(mode)
        seconds = pace.correlation_time(whole.errors(mode), timeline)
        return replace(first, likelihood=whole, correlation_time=seconds)

    def posterior(self, rows: Array, seed: int) -> Posterior:
        """The posterior after these frames."""
        posterior = fit_regression(self._tempered(rows), self.prior, self.settings, seed)
        posterior.diagnostics["correlation_time_s"] = self.correlation_time
        return posterior

    def _tempered(self, rows: Array) -> Likelihood:
        """The likelihood of these frames, of which each is only its share of an observation."""
        whole = self.likelihood
        observations = float(np.minimum(self.durations[rows] / self.correlation_time, 1).sum())
        wanted = np.clip(_FRAMES_AN_OBSERVATION * observations, _FEWEST_FRAMES, _MOST_FRAMES)
        rows = rows[:: max(round(len(rows) / wanted), 1)]
        covariates, share = whole.covariates.take(rows), observations / len(rows)
        return replace(whole, covariates=covariates, z=whole.z[rows], share=share)


def _moved(margin: Margin, unit: float, weights: Array) -> Margin:
    """The margin at this offset and gain. Noise lowers a gain too, so that never narrows it."""
    stretch = max(math.exp(weights[GAIN]), 1.0) * unit / margin.spread
    return margin.mapped(unit * weights[OFFSET] - stretch * margin.straight, stretch)
