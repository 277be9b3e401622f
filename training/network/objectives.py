"""Define what a network is trained to predict, and by which loss."""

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
    outputs: int
    target: Callable[[Array], Array]  # maps angles to the values that are predicted
    loss: Callable[[Tensor, Tensor, Tensor], Tensor]  # takes the output, log error and target
    forecasts: int = 0  # how many of the last outputs predict the road ahead


def regression(target: Callable[[Array], Array], robust: bool, outputs: int = 1) -> Objective:
    """Train a point prediction by squared error, or by the Huber loss if ``robust``.

    The log error e minimises the Laplace negative log likelihood e + |residual| exp(-e).
    """

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        residual = (output - wanted).detach().abs()
        error_loss = (log_error + residual * torch.exp(-log_error)).mean()
        if robust:
            return functional.smooth_l1_loss(output, wanted, beta=_HUBER_WIDTH) + error_loss
        return functional.mse_loss(output, wanted) + error_loss

    return Objective(outputs, target, loss)


def with_forecast(present: Objective, count: int) -> Objective:
    """Add ``count`` forecast outputs, at a lower weight and with no effect on the log error.

    A target of NaN is unknown, and gives no gradient.
    """
    own = present.outputs

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        known = torch.where(wanted.isnan(), output.detach(), wanted)
        ahead = functional.smooth_l1_loss(output[:, own:], known[:, own:], beta=_HUBER_WIDTH)
        return present.loss(output[:, :own], log_error, wanted[:, :own]) + _FORECAST_WEIGHT * ahead

    return Objective(own + count, present.target, loss, count)


def copula(margin: Margin, robust: bool) -> Objective:
    """Predict z = Phi^-1(F(y)), clipped because a mirrored angle can lie far outside the margin."""
    return regression(lambda angles: margin.to_z(angles).clip(-_MAX_Z, _MAX_Z), robust)


def mixture(target: Callable[[Array], Array]) -> Objective:
    """Train a Gaussian mixture by the loss -log sum_k w_k N(target; mean_k, scale_k^2)."""

    def loss(output: Tensor, log_error: Tensor, wanted: Tensor) -> Tensor:
        log_weights, means, scales = mixture_parameters(output)
        log_densities = -0.5 * ((wanted - means) / scales) ** 2 - scales.log()
        return -torch.logsumexp(log_weights + log_densities, dim=1).mean()

    return Objective(3 * MIXTURE_COMPONENTS, target, loss)


def mixture_parameters(output: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Split the output into log weights, means and standard deviations."""
    logits, means, raw = output.chunk(3, dim=-1)
    return logits.log_softmax(dim=-1), means, functional.elu(raw) + 1 + _MIN_MIXTURE_SCALE
