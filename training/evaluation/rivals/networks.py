"""Train the models of the paper's study, each as a function from a sample to a Predictive."""

from collections.abc import Callable

import numpy as np
import torch

from icnlm_ros.backends.base import network_input
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.camera.intake import Sample
from icnlm_ros.common.units import Array
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.fitting.posterior.fit import CopulaPosterior, fit_posterior
from icnlm_ros.training.fitting.scoring.scores import Predictive
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.export import export, run_on_all
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.recipes import INTERCEPT

DROPOUT_MASKS = 1000
Rival = Callable[[Sample], Predictive]


def train_rivals(
    trainer: Trainer,
) -> tuple[dict[str, Rival], list[tuple[CopulaPosterior, CopulaPosterior]]]:
    """Train three networks, and return the models built on them and each prior's VI and HMC fit."""
    data = trainer.data
    rows, no_scenes = np.arange(len(data)), np.zeros(len(data), bool)
    margin, unit = fit_margin(data.angles, as_paper=True), float(data.angles.std())

    def standardize(angles: Array) -> Array:
        return angles / unit

    def deploy(network: PilotNet) -> Callable[[Sample], Array]:
        backend = OnnxRuntimeBackend(export(network, data.images(rows[:2]))[0])
        return lambda sample: backend.run(sample.image)["features"]

    plain = trainer.train("plain PilotNet", rows, objectives.regression(standardize, False))
    copula = trainer.train("IC-NLM", rows, objectives.copula(margin, False))
    mixture = trainer.train("mixture network", rows, objectives.mixture(standardize))

    plain_features, mixture_features, copula_features = map(deploy, (plain, mixture, copula))
    plain_output, mixture_output = _output_layer(plain), _output_layer(mixture)
    rivals: dict[str, Rival] = {
        "plain PilotNet": lambda sample: Predictive(
            unit * plain_output(plain_features(sample)).item()
        )
    }
    features, fits = run_on_all(copula, data, no_scenes)["features"], []
    z, seed = margin.to_z(data.angles), trainer.settings.seed
    for prior in ("ridge", "horseshoe"):
        vi = fit_posterior(features, z, FitSettings(prior, "vi"), seed)
        hmc = fit_posterior(features, z, FitSettings(prior, "hmc"), seed)
        fits.append((vi, hmc))
        for label, posterior in (("VI", vi), ("HMC", hmc)):
            rivals[f"IC-NLM {prior}, {label}"] = _copula(copula_features, posterior.head, margin)

    # These two models are not in the paper. They show how the head changes its network's output.
    z_output = _output_layer(copula)
    rivals["IC-NLM's network alone"] = lambda sample: Predictive(
        margin.from_z(z_output(copula_features(sample)))[0].item()
    )
    extended = fit_posterior(_with_constant(features), z, FitSettings(), seed)
    rivals["IC-NLM horseshoe, VI, with a constant"] = _copula(
        lambda sample: _with_constant(copula_features(sample)), extended.head, margin
    )

    fitted = plain_output(run_on_all(plain, data, no_scenes)["features"])[:, 0]
    noise = float(np.sqrt(np.mean(np.square(data.angles - unit * fitted))))
    rivals["MC dropout"] = _dropout(plain.cpu(), unit, noise)

    def mixture_predictive(sample: Sample) -> Predictive:
        output = torch.from_numpy(mixture_output(mixture_features(sample))[0])
        log_weights, means, scales = (
            each.numpy() for each in objectives.mixture_parameters(output)
        )
        return Predictive.from_mixture(np.exp(log_weights), unit * means, unit * scales)

    return rivals | {"mixture density network": mixture_predictive}, fits


def gaussians(means: Array, scales: Array | float) -> Predictive:
    equal = np.ones(len(means))
    return Predictive.from_mixture(equal / len(means), means, scales * equal)


def _with_constant(features: Array) -> Array:
    return np.column_stack([features, np.full(len(features), INTERCEPT)])


def _output_layer(network: PilotNet) -> Callable[[Array], Array]:
    weight, bias = (each.detach().cpu().double().numpy() for each in network.output.parameters())
    return lambda features: features @ weight.T + bias


def _copula(features: Callable[[Sample], Array], head: CopulaHead, margin: Margin) -> Rival:
    def predictive(sample: Sample) -> Predictive:
        location, scale = head.location_and_scale(features(sample))
        return Predictive.from_copula(margin, location.item(), scale.item())

    return predictive


def _dropout(network: PilotNet, unit: float, noise: float) -> Rival:
    """Return MC dropout: the mean over dropout masks of N(the mask's prediction, noise^2).

    The convolutions come before the first dropout, so they run once.
    """

    def predictive(sample: Sample) -> Predictive:
        with torch.inference_mode():
            maps = network.eval().convolve(torch.from_numpy(network_input(sample.image)))[1]
            hidden = network.hidden.train()(maps.flatten(1).expand(DROPOUT_MASKS, -1))
            means = unit * network.output(network.features.train()(hidden))[:, 0].double().numpy()
        return gaussians(means, noise)

    return predictive
