"""From the network's outputs to N(m, s^2) and the checks' scores, for a model of any format."""

import math
from collections.abc import Mapping

import numpy as np

from icnlm_ros.camera.image_statistics import LENGTH
from icnlm_ros.camera.intake import Sample
from icnlm_ros.common.units import Array
from icnlm_ros.model.checks import Assessment
from icnlm_ros.model.folder import OFFSET_OUTPUT
from icnlm_ros.model.forecast_head import answers_ahead
from icnlm_ros.model.head import Estimate, Frames
from icnlm_ros.model.model import Model
from icnlm_ros.model.novelty import network_distance


class Interpreter:
    """Runs a model's checks and head on one camera's frames, one by one."""

    def __init__(self, model: Model) -> None:
        self._model, self._judged = model, b""
        self._track = model.head.tracker(model.margin)
        self._ahead = model.forecast.directions.astype(np.float32) if model.forecast else None

    def __call__(
        self, sample: Sample, outputs: Mapping[str, Array], stamp: int | None
    ) -> tuple[Estimate, Assessment]:
        """Interpret the next frame, or a single image if it has no stamp."""
        features, log_errors = outputs["features"][0], outputs["log_error"][0].tolist()
        log_error = sum(log_errors) / len(log_errors)
        offset = outputs[OFFSET_OUTPUT].item() if OFFSET_OUTPUT in outputs else 0.0
        distances = self._model.scene_distance(outputs["scene"][0], sample.glance).tolist()
        self.judge_camera(sample.image_stats)
        found = self._judge(distances, log_error, offset)
        ahead = None if self._ahead is None else answers_ahead(features, self._ahead)
        frame = Frames(features, log_error, found.distance, sample.glance, ahead)
        return self._track(frame, stamp), found

    def judge_camera(self, image_stats: Array) -> None:
        """Score the camera by these statistics, unless they are the last ones again."""
        if (key := image_stats.tobytes()) != self._judged:
            self._judge, self._judged = self._model.checks.judge(image_stats), key

    def of_network_alone(self, outputs: Mapping[str, Array]) -> tuple[float, float, float]:
        """Return m, s and a novelty that is divided by no limit, for outputs with no image."""
        blank = np.zeros(LENGTH, np.float32)
        location, scale, _ = self(Sample(blank, blank, blank), outputs, None)[0]
        distance = network_distance(*self._model.scene_distance(outputs["scene"][0], blank)[-2:])
        return location, scale, distance * math.exp(outputs["log_error"].mean())
