"""From the network's outputs for a camera's frames to N(m, s^2) and the checks' scores."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import view_statistics as view_parts
from icnlm_ros.common.units import Array
from icnlm_ros.model import head
from icnlm_ros.model.folder import OFFSET_OUTPUT, Model
from icnlm_ros.model.history import History
from icnlm_ros.model.novelty import network_distance


class Reading(NamedTuple):
    location: float
    scale: float
    novelty: float  # the largest of the scores
    scores: dict[str, float]  # by check; a model of format 1 has none


class Interpreter:
    """Holds one camera's history."""

    def __init__(self, model: Model) -> None:
        self._model, self._history = model, History()

    def __call__(self, view: Array, outputs: Mapping[str, Array], stamp: int | None) -> Reading:
        """A frame without a stamp is a single image, and leaves the history as it is."""
        model, log_error = self._model, outputs["log_error"].mean()
        distances = model.scene_distance(view[view_parts.SCENE], outputs["scene"][0])
        if model.checks is None:
            distance, scores = distances[-1], {}
            novelty = float(distances.max()) / model.distance_limit
        else:
            distance = network_distance(distances)
            offset = outputs.get(OFFSET_OUTPUT, np.zeros((1, 1)))[0, 0]
            found = model.checks(view, distance, log_error, offset)
            scores = dict(zip(model.checks.ranges, found.tolist(), strict=True))
            novelty = max(scores.values())
        features = outputs["features"][0]
        location, clues = head.opinion(model.head, model.margin, features, log_error, distance)
        if model.sequence is None:
            location, scale = model.recalibration.apply(location, clues)
        else:
            recalled = (
                None if stamp is None else self._history.update(stamp, float(location), clues)
            )
            location, scale = head.recalibrate(
                model.recalibration, model.sequence, location, clues, recalled
            )
            detail = view[view_parts.HALVES].max()
            location, scale = head.toward_margin(location, scale, log_error, detail)
        return Reading(float(location), float(scale), novelty, scores)

    def of_network_alone(self, outputs: Mapping[str, Array]) -> Reading:
        """With blank view statistics. The novelty is the network's part of it, before any limit."""
        view = np.zeros(view_parts.LENGTH, np.float32)
        distances = self._model.scene_distance(view[view_parts.SCENE], outputs["scene"][0])
        novelty = network_distance(distances) * np.exp(outputs["log_error"].mean())
        return self(view, outputs, None)._replace(novelty=float(novelty), scores={})
