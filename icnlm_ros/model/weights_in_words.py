"""A head's weights as sentences, each with its 95% interval."""

from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import degrees_of
from icnlm_ros.model.model import Model
from icnlm_ros.model.regression_head import (
    FEATURE_SPREAD,
    FEATURES,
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
    "the disagreement with the mirror image",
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
        *(
            f"further feature {number} of the network moves the angle by {{}} {degrees}"
            for number in range(1, head.directions.shape[1])
        ),
    ]
    before, now = (_figures(each, head.unit, side) for each in (head.prior, head.posterior))
    before += [f"0, by the {model.diagnostics['posterior']['prior']} prior"] * (
        len(now) - len(before)
    )
    return list(map(Weight, sentences, before, now))


def _figures(weights: Gaussian, unit: float, side: float) -> list[str]:
    means, errors = weights.mean, _DEVIATIONS * np.sqrt(np.diag(weights.covariance))
    figures = [f"{side * unit * means[OFFSET] + 0.0:.1f} +/- {unit * errors[OFFSET]:.1f}"]
    factors = np.exp(means[: SLOPES.stop, None] + np.outer(errors[: SLOPES.stop], [0, -1, 1]))
    for each in (*factors[[GAIN, LEVEL]], *2 ** factors[SLOPES]):
        figures.append("{:.2f} [{:.2f}, {:.2f}]".format(*each))
    size = unit * FEATURE_SPREAD
    for mean, error in zip(size * means[FEATURES], size * errors[FEATURES], strict=True):
        figures.append(f"{mean:+.2f} +/- {error:.2f}")
    return figures
