"""A deterministic sequence of network outputs that reaches every ramp and limit of a tracker."""

from dataclasses import replace

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.intake import Sample
from icnlm_ros.model.earlier_formats import SceneLimit
from icnlm_ros.model.interpreter import Interpreter


def wave(frames, period, columns=1):
    return np.sin(np.outer(frames / period, 1 + np.arange(columns) / 7) + np.arange(columns))


def read_hard_drive(model):
    """Return the location and scale of every third frame, in sequence and as single images."""
    frames, probes = np.arange(420), model.probes["features"].astype(float)
    # The probes' weights sum to 1, so a constant feature stays constant.
    features = probes[0] + 1.2 * wave(frames, 15, 3) @ (probes[1:] - probes[0])
    features[100:104] = probes[2]
    image_stats = 0.05 * wave(frames, 1.3, image_statistics.LENGTH)
    image_stats[20:50] = image_stats[20]  # the car stands
    image_stats[:, image_statistics.SHARPNESS] -= 0.7
    log_error, distance = -1.4 + 0.3 * wave(frames, 9), 1 + 0.5 * wave(frames, 11)
    image_stats[70:90, 40:44] -= 1.5  # a wiper's blade
    image_stats[130:160, image_statistics.HALVES] = np.linspace(-3.2, -4.1, 30)[:, None]
    image_stats[190:220, image_statistics.SHARPNESS] = np.linspace(-1.5, -2.0, 30)
    log_error[250:280, 0] = np.linspace(-0.6, 0.4, 30)
    distance[300:330], distance[330:345] = 1e-12, 1e12
    log_error[300:330] = -40
    image_stats[380, image_statistics.HALVES] = -5  # a new sequence starts with no detail
    # Four steps take about as long as the lag over which format 2 measures its jumps.
    steps = np.where(
        frames == 380, 0.55, np.where(frames == 60, 0.45, 0.048 + 0.001 * np.sin(frames / 9))
    )
    stamps = np.round(1e9 * np.cumsum(steps)).astype(np.int64)
    outputs = {"features": features, "log_error": log_error, "scene": distance}
    interpret = Interpreter(
        replace(model, scene_distance=lambda given, _: given, checks=SceneLimit(1.0))
    )

    def read(row, stamp):
        own = {name: values[row : row + 1] for name, values in outputs.items()}
        return interpret(Sample(None, image_stats[row], image_stats[row]), own, stamp)[0][:2]

    sequence = np.transpose([read(*each) for each in enumerate(stamps.tolist())])
    single = np.transpose([read(row, None) for row in frames])
    return np.hstack([sequence[:, ::3], single[:, ::3]])
