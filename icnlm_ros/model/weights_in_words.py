"""A head's weights as sentences, each with its 95% interval."""

from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import degrees_of
from icnlm_ros.model.model import Model
from icnlm_ros.model.regression_head import (
    GAIN,
    LEVEL,
    OFFSET,
    SLOPES,
    Gaussian,
    RegressionHead,
)

_DEVIATIONS = 1.96
_DOUBLED = (  # in the order of the slopes
    "the error that the network expects",
    "the distance from familiar scenes",
    "the share of all driving near the predicted angle",
    "the disagreement with the mirror image and the recent past",
)


class Weight(NamedTuple):
    """A sentence about one weight, with its figure in the prior and in the posterior."""

    sentence: str
    before: str
    now: str

    def __str__(self) -> str:
        before = f" (before: {self.before})" if self.before != self.now else ""
        return self.sentence.format(self.now) + before


def weights_in_words(model: Model) -> list[Weight]:
    """Describe each weight before and after the last fit. Only a regression head has any."""
    head, degrees = model.head, degrees_of(model.steering_ratio)
    if not isinstance(head, RegressionHead):
        return []
    side = -1.0 if head.posterior.mean[OFFSET] < 0 else 1.0
    sentences = [
        f"the wheel rests {{}} {degrees} to the {'right' if side < 0 else 'left'}",
        "the driver steers {} times as much as the network",
        "on a usual frame the error is {} times that of steering without looking",
        *(f"doubling {name} makes the intervals {{}} times as wide" for name in _DOUBLED),
    ]
    before, now = (_figures(each, head.unit, side) for each in (head.prior, head.posterior))
    weights, fit = list(map(Weight, sentences, before, now)), model.diagnostics["posterior"]
    if "features_explain" in fit:
        sentence = (
            f"{head.directions.shape[1] - 1} features of the network, under the {fit['prior']} "
            "prior, remove {} of the error on held-out frames"
        )
        weights.append(Weight(sentence, *2 * [f"{fit['features_explain']:.0%}"]))
    return weights


def _figures(weights: Gaussian, unit: float, side: float) -> list[str]:
    means, errors = weights.mean, _DEVIATIONS * np.sqrt(np.diag(weights.covariance))
    figures = [f"{side * unit * means[OFFSET] + 0.0:.1f} +/- {unit * errors[OFFSET]:.1f}"]
    factors = np.exp(means[: SLOPES.stop, None] + np.outer(errors[: SLOPES.stop], [0, -1, 1]))
    for each in (*factors[[GAIN, LEVEL]], *2 ** factors[SLOPES]):
        figures.append("{:.2f} [{:.2f}, {:.2f}]".format(*each))
    return figures
