"""Measure how a new network steers back, on frames that it has not trained on."""

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.steering_back import SteeringBack
from icnlm_ros.training.data.frames.nudges import summarize_answers
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.export import own_angles
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.recovery import Recovery

MOST_FRAMES = 300


def measure_steering_back(
    data: TrainingSet, recovery: Recovery, folds: Array, networks: list[PilotNet], margin: Margin
) -> SteeringBack | None:
    """Nudge held-out frames for each fold's network."""

    def nudged(fold: int) -> Array:
        rows = np.flatnonzero(folds == fold)
        rows = rows[:: -(-len(rows) * len(networks) // MOST_FRAMES)]
        return recovery.nudged(
            lambda images: own_angles(networks[fold], data.without_surround(images), margin),
            data.surrounded_images(rows),
            data.angles[rows],
            data.drive_numbers[rows],
        )

    steered, taught = np.concatenate(list(map(nudged, range(len(networks)))), axis=1)
    return summarize_answers(recovery.geometry, steered, taught)
