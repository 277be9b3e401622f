"""From the network's outputs to N(m, s^2) and the checks' scores, for a model of any format."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera.image_statistics import LENGTH, SCENE
from icnlm_ros.common.units import Array
from icnlm_ros.model.folder import OFFSET_OUTPUT
from icnlm_ros.model.forecast_head import answers_ahead
from icnlm_ros.model.head import Covariates, Frames
from icnlm_ros.model.model import Model
from icnlm_ros.model.novelty import network_distance


class Readings(NamedTuple):
    """A model's results, as in Estimate and Assessment. Each array has one row for each frame."""

    location: Array
    scale: Array
    novelty: Array
    scores: Array
    covariates: Covariates | None


class Interpreter:
    """Runs a model's checks and head on one camera's frames, one by one or many at once."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._track = model.head.tracker(model.margin)

    def __call__(
        self, image_stats: Array, outputs: Mapping[str, Array], stamps: Array | None
    ) -> Readings:
        """Interpret the next frames, or single images if they have no stamps."""
        model, features, log_errors = self._model, outputs["features"], outputs["log_error"]
        log_error = log_errors.sum(axis=1) / log_errors.shape[1]
        offset = outputs.get(OFFSET_OUTPUT, np.zeros((len(features), 1)))[:, 0]
        distances = model.scene_distance(image_stats[:, SCENE], outputs["scene"])
        distance, scores, novelty = model.checks.assess(image_stats, distances, log_error, offset)
        ahead = answers_ahead(features, model.forecast.directions) if model.forecast else None
        frames = Frames(features, log_error, distance, image_stats, ahead)
        location, scale, covariates = self._track(frames, stamps)
        return Readings(location, scale, novelty, scores, covariates)

    def of_network_alone(self, outputs: Mapping[str, Array]) -> Readings:
        """Interpret outputs without their images. The novelty is then not divided by any limit."""
        blank = np.zeros((len(outputs["scene"]), LENGTH), np.float32)
        distances = self._model.scene_distance(blank[:, SCENE], outputs["scene"])
        novelty = network_distance(distances) * np.exp(outputs["log_error"].mean(axis=1))
        return self(blank, outputs, None)._replace(novelty=novelty)
