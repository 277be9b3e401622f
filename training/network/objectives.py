"""What a network is trained to predict."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin

MIXTURE_COMPONENTS = 50
_MIN_MIXTURE_SCALE = 0.01
_MAX_Z = 4.0
_HUBER_WIDTH = 0.2
_FORECAST_WEIGHT = 0.5


@dataclass(frozen=True)
class Objective:
    """``target`` maps angles to what is predicted. ``loss`` takes output, log error and target."""

    outputs: int
    target: Callable[[Array], Array]
    loss: Callable[[Tensor, Tensor, Tensor], Tensor]
    forecasts: int = 0  # the last so many outputs are of the road ahead


def regression(target: Callable[[Array], Array], robust: bool, outputs: int = 1) -> Objective:
    """A point prediction, by squared error or the ``robust`` Huber loss.

    The log error is fitted to its residuals by a Laplace likelihood.
    """

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        residual = (output - wanted).detach().abs()
        error_loss = (log_error + residual * torch.exp(-log_error)).mean()
        if robust:
            return functional.smooth_l1_loss(output, wanted, beta=_HUBER_WIDTH) + error_loss
        return functional.mse_loss(output, wanted) + error_loss

    return Objective(outputs, target, loss)


def with_forecast(present: Objective, count: int) -> Objective:
    """With so many more outputs, which count less and have no part in the expected error.

    A target of NaN is not known, and teaches nothing.
    """
    own = present.outputs

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        known = torch.where(wanted.isnan(), output.detach(), wanted)
        ahead = functional.smooth_l1_loss(output[:, own:], known[:, own:], beta=_HUBER_WIDTH)
        return present.loss(output[:, :own], log_error, wanted[:, :own]) + _FORECAST_WEIGHT * ahead

    return Objective(own + count, present.target, loss, count)


def copula(margin: Margin, robust: bool) -> Objective:
    """Predict z. A mirrored angle can lie far outside the margin, so z is bounded."""
    return regression(lambda angles: margin.to_z(angles).clip(-_MAX_Z, _MAX_Z), robust)


def mixture(target: Callable[[Array], Array]) -> Objective:
    """A Gaussian mixture, by its negative log likelihood."""

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        log_weights, means, scales = mixture_parameters(output)
        log_densities = -0.5 * ((wanted - means) / scales) ** 2 - scales.log()
        return -torch.logsumexp(log_weights + log_densities, dim=1).mean()

    return Objective(3 * MIXTURE_COMPONENTS, target, loss)


def mixture_parameters(output: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Log weights, means and standard deviations."""
    logits, means, raw = output.chunk(3, dim=-1)
    return logits.log_softmax(dim=-1), means, functional.elu(raw) + 1 + _MIN_MIXTURE_SCALE
