"""The last step of training and of adopting: a whole model around a finished network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.folder import Model
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.novelty import SceneDistance
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.calibration.checks_fit import fit_checks
from icnlm_ros.training.calibration.head_fit import Evidence, fit_head
from icnlm_ros.training.frames.training_set import TrainingSet


def assemble(
    graph: bytes,
    probes: Mapping[str, Array],
    data: TrainingSet,
    margin: Margin,
    evidence: Evidence,
    scene_distance: SceneDistance,
    car: CarSettings,
    training: Mapping[str, Any],
    settings: Settings,
) -> tuple[Model, Evidence]:
    """Fits the checks and the head. ``training`` is the manifest's section.

    The evidence comes back with what a later refit needs to know of the checks and the speed.
    """
    held_out = np.flatnonzero(evidence.folds >= 0)
    seen = (
        data.views(held_out),
        evidence.held_out_distance,
        evidence.held_out_log_error,
        evidence.held_out_offset,
    )
    checks = fit_checks(*seen, evidence.held_out_timeline(), car, training["false_alarms_per_hour"])
    evidence = replace(
        evidence, held_out_novelty=checks(*seen).max(axis=1), held_out_speeds=data.speeds[held_out]
    )
    fitted = fit_head(
        evidence, margin, settings.fit, settings.train.seed, training, data.steering_ratio, car
    )
    model = Model(
        network=graph,
        preprocessing=data.preprocessing,
        margin=margin,
        head=fitted.posterior.head,
        calibration=fitted.calibration,
        scene_distance=scene_distance,
        probes=probes,
        steering_ratio=data.steering_ratio,
        car=car,
        variance_limit=fitted.variance_limit,
        checks=checks,
        distance_limit=1.0,
        training=training,
        diagnostics=fitted.diagnostics,
    )
    return model, evidence
