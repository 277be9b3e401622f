"""Find the side of the road that the recorded driver keeps to."""

import logging
from pathlib import Path

import numpy as np
import torch

from icnlm_ros.settings import SIDES
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.base.pretraining import SPREAD
from icnlm_ros.training.network.base.store import load_base
from icnlm_ros.training.network.export import run_in_batches
from icnlm_ros.training.recipes import Recipe

_MOST_FRAMES = 600
_CLEAR_GAIN = 0.8  # of the error; on marked roads all sides steer alike, and chance would decide
_log = logging.getLogger(__name__)


def find_side(recipe: Recipe, data: TrainingSet, cache: Path, device: torch.device) -> str:
    """Return the recipe's side, unless the base follows the drives clearly better on another."""
    view, geometry = recipe.view, recipe.geometry
    assert view is not None
    assert geometry is not None
    network = load_base(view, cache, device)
    rows = np.arange(len(data))[:: -(-len(data) // _MOST_FRAMES)]
    tangents = np.tan(np.radians(data.angles[rows] / data.steering_ratio))
    driven, errors = tangents * geometry.camera_height / geometry.wheelbase, {}
    for name, network.side in SIDES.items():
        features = run_in_batches(network, data.images, rows)["features"]
        answers = features.reshape(len(rows), 2, -1) @ network.answer_weights()
        steered = view.gentle_bend * np.sinh(SPREAD * answers) @ [0.5, -0.5]
        errors[name] = np.abs(steered - driven).mean()
    best = min(errors, key=errors.__getitem__)
    side = best if errors[best] < _CLEAR_GAIN * errors[recipe.side] else recipe.side
    _log.info("on a road with no centre line, the model will keep to the %s (--side)", side)
    return side
