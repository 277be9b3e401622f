"""Other ways to a distribution that share the default's network, input and training.

Each sees a single frame and its mirror image, so the rows differ in their heads alone.
"""

import math
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import ndtr
from torch import Tensor

from icnlm_ros.backends.base import network_input
from icnlm_ros.camera.intake import Sample
from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.evaluation.rivals.networks import DROPOUT_MASKS, Rival, gaussians
from icnlm_ros.training.fitting.evidence import read_evidence
from icnlm_ros.training.fitting.head_priors import trained_head
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.scoring.scores import Predictive
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.network.weights import read_network

ENSEMBLE_SIZE = 3
_DEVIATION_PER_ERROR = 1.25  # of a Gaussian: standard deviation / mean absolute error


def train_peers(trainer: Trainer, folder: Path, fit: FitSettings) -> dict[str, Rival]:
    """Train the rival heads. ``folder`` is the default model for the trainer's data."""
    pipeline, (network, recipe) = Pipeline(folder, backend="onnxruntime"), read_network(folder)
    model, evidence = pipeline.model, read_evidence(folder)
    margin, seed, rows = model.margin, trainer.settings.seed, np.arange(len(trainer.data))

    head, held_out = trained_head(evidence, margin)
    alone = head.tracker(margin).covariates(held_out.frames, None)
    centres, angles = head.centre(alone.rows), held_out.angles
    constant, growing = (_fit_width(centres, angles, growing) for growing in (False, True))

    def single(sample: Sample) -> Predictive:
        return Predictive.from_message(pipeline.infer(sample), model.steering_ratio)

    def fixed_rule(width: Array) -> Rival:
        def predictive(sample: Sample) -> Predictive:
            centre = single(sample).mean
            return gaussians(np.array([centre]), width[0] + width[1] * abs(centre))

        return predictive

    learned = evidence.sides(evidence.features)[:, 0, :-1]  # the last is the constant
    bare = fit_posterior(learned, margin.to_z(evidence.angles), fit, seed).head

    def papers_head(sample: Sample) -> Predictive:
        features = pipeline.backend.run(sample.image)["features"].reshape(2, -1)
        features = features[:, -1 - learned.shape[1] : -1]
        (direct, mirrored), scales = bare.location_and_scale(features)
        location = (direct + float(margin.mirrored(mirrored))) / 2
        return Predictive.from_copula(margin, location, float(scales.mean()))

    unit, copula = float(evidence.angles.std()), objectives.copula(margin, recipe.robust_loss)
    mixture = trainer.train("default's mixture", rows, objectives.mixture(lambda y: y / unit))
    others = [trainer.train(f"ensemble {n}", rows, copula) for n in range(2, ENSEMBLE_SIZE + 1)]
    return {
        "default, single images": single,
        "default's network, the paper's head alone": papers_head,
        "default's network, constant width": fixed_rule(constant),
        "default's network, width by the mean's size": fixed_rule(growing),
        "default's network, MC dropout": _dropout(network, margin, float(constant[0])),
        "default's network, mixture": _mixture(mixture.cpu(), margin, unit),
        "default's network, deep ensemble": _ensemble(
            [network, *(n.cpu() for n in others)], margin
        ),
    }


def _fit_width(centres: Array, angles: Array, growing: bool) -> Array:
    """Fit the standard deviation a + b |mean| with the lowest CRPS, and return (a, b)."""

    def loss(width: Array) -> float:
        return float(_gaussian_crps(centres, width[0] + width[1] * np.abs(centres), angles).mean())

    bounds = [(1e-3, None), (0.0, None if growing else 0.0)]
    return minimize(loss, [np.std(angles - centres) + 0.01, 0.0], bounds=bounds).x


def _gaussian_crps(mean: Array, deviation: Array, angles: Array) -> Array:
    x = (angles - mean) / deviation
    density = np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
    return deviation * (x * (2 * ndtr(x) - 1) + 2 * density - 1 / math.sqrt(math.pi))


def _both_ways(sample: Sample) -> Tensor:
    image = torch.from_numpy(network_input(sample.image))
    return torch.cat([image, image.flip(3)])


def _dropout(network: PilotNet, margin: Margin, noise: float) -> Rival:
    """Predict by MC dropout, with a Gaussian of the held-out errors' size around each sample."""

    @torch.inference_mode()
    def predictive(sample: Sample) -> Predictive:
        maps = network.eval().convolve(_both_ways(sample))[1]
        maps = network.for_sides(maps, network.both_sides(1)).flatten(1)
        hidden = network.hidden.train()(maps.repeat(DROPOUT_MASKS // 2, 1))
        z = network.eval().output(network.features(hidden)).reshape(-1, 2)
        return gaussians(margin.both_ways(z.double().numpy()), noise)

    return predictive


def _mixture(network: PilotNet, margin: Margin, unit: float) -> Rival:
    """Pool the mixtures of a frame and its mirror image, after moving both to their joint mean."""

    @torch.inference_mode()
    def predictive(sample: Sample) -> Predictive:
        output, _ = network(_both_ways(sample), network.both_sides(1))
        parameters = objectives.mixture_parameters(output.double())
        log_weights, means, scales = (each.numpy() for each in parameters)
        weights, means = np.exp(log_weights), unit * means
        means[1] = margin.opposite(means[1])
        centres = (weights * means).sum(axis=1, keepdims=True)
        means += centres.mean() - centres
        return Predictive.from_mixture(weights.ravel() / 2, means.ravel(), unit * scales.ravel())

    return predictive


def _ensemble(networks: list[PilotNet], margin: Margin) -> Rival:
    """Predict one Gaussian for each network, as wide as that network's estimate of its error."""

    @torch.inference_mode()
    def predictive(sample: Sample) -> Predictive:
        outputs = [network(_both_ways(sample), network.both_sides(1)) for network in networks]
        z, log_errors = (torch.stack(each)[..., 0] for each in zip(*outputs, strict=True))
        means = margin.both_ways(z.double().numpy())
        spread = _DEVIATION_PER_ERROR * log_errors.mean(dim=1).exp().numpy()
        lower, upper = (margin.from_z(margin.to_z(means) + side * spread)[0] for side in (-1, 1))
        return gaussians(means, (upper - lower) / 2)

    return predictive
