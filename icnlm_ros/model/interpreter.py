"""A model's whole answer to the network's outputs: N(m, s^2), and the checks' scores."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats import EarlierHead
from icnlm_ros.model.folder import OFFSET_OUTPUT
from icnlm_ros.model.forecast_head import answers_ahead
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.model import Model
from icnlm_ros.model.novelty import network_distance
from icnlm_ros.model.reading import Frames, Reader
from icnlm_ros.model.regression_head import Covariates


class Readings(NamedTuple):
    """Each array has one row a frame."""

    location: Array
    scale: Array
    novelty: Array  # the largest of the scores
    scores: Array  # a column for each of the model's checks; a model of format 1 has none
    covariates: Covariates | None  # for a forecast


class Interpreter:
    """Holds one camera's past. Frames may come one by one, or a stretch at once."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._read = _reader(model)

    def __call__(
        self, image_stats: Array, outputs: Mapping[str, Array], stamps: Array | None
    ) -> Readings:
        """Frames without stamps are single images, and leave the past as it is."""
        model, log_errors = self._model, outputs["log_error"]
        log_error = log_errors.sum(axis=1) / log_errors.shape[1]
        distances = model.scene_distance(image_stats[:, image_statistics.SCENE], outputs["scene"])
        if model.checks is None:
            distance, scores = distances[:, -1], np.zeros((len(image_stats), 0))
            novelty = distances.max(axis=1) / model.distance_limit
        else:
            distance = network_distance(distances)
            offset = outputs.get(OFFSET_OUTPUT, np.zeros((len(image_stats), 1)))[:, 0]
            scores = model.checks(image_stats, distance, log_error, offset)
            novelty = scores.max(axis=1)
        features = outputs["features"]
        ahead = answers_ahead(features, model.forecast.directions) if model.forecast else None
        frames = Frames(features, log_error, distance, image_stats, ahead)
        if not isinstance(self._read, Reader):
            return Readings(*self._read(frames, stamps), novelty, scores, None)
        covariates = self._read.covariates(frames, stamps)
        return Readings(
            *self._read.head.predict(model.margin, covariates), novelty, scores, covariates
        )

    def of_network_alone(self, outputs: Mapping[str, Array]) -> Readings:
        """With blank view statistics. The novelty is the network's part of it, before any limit."""
        image_stats = np.zeros((len(outputs["scene"]), image_statistics.LENGTH), np.float32)
        distances = self._model.scene_distance(
            image_stats[:, image_statistics.SCENE], outputs["scene"]
        )
        novelty = network_distance(distances) * np.exp(outputs["log_error"].mean(axis=1))
        return self(image_stats, outputs, None)._replace(novelty=novelty)


def _reader(model: Model) -> Callable[[Frames, Array | None], tuple[Array, Array]]:
    head = model.head
    if isinstance(head, CopulaHead):
        return lambda frames, _: head.location_and_scale(frames.features)
    return (
        head.reader(model.margin) if isinstance(head, EarlierHead) else Reader(head, model.margin)
    )
