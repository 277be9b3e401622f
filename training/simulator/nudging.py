"""Measure how a model steers back, on a few of the frames that a simulation passes."""

import math

import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.training.data.frames.nudges import nudges
from icnlm_ros.training.data.frames.way_back import angles_back, choose_look_ahead
from icnlm_ros.training.simulator.course import Moment

_PERIOD = 2 * NANOSECONDS


class Nudger:
    """``angles`` holds, for each frame, the model's and the taught wheel degrees at each nudge."""

    def __init__(self, pipeline: Pipeline, geometry: Geometry, steering_delay: float) -> None:
        self._pipeline, self._geometry, self._delay = pipeline.another(), geometry, steering_delay
        self._last = -math.inf
        self.angles: list[Array] = []

    def add(self, moment: Moment) -> None:
        if abs(moment.stamp - self._last) < _PERIOD or math.isnan(moment.tire_angle):
            return
        self._last, geometry = moment.stamp, self._geometry
        poses, ratio = nudges(geometry), self._pipeline.model.steering_ratio
        steered = [self._pipeline.predict(moment.view(*pose)).mean for pose in poses.tolist()]
        look_ahead = choose_look_ahead(geometry, moment.speed, self._delay)
        taught = angles_back(moment.tire_angle, poses[:, 0], poses[:, 1], look_ahead, geometry)
        self.angles.append(np.degrees(np.array([steered, taught])) * ratio)
