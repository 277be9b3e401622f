"""A driver that knows the true state. It records the training drives, and is the safety driver."""

import csv
import math
from contextlib import contextmanager

import cv2
import numpy as np

from icnlm_ros.common.files import atomic_folder
from laps.torcs import race

WHEELBASE = 2.64  # [m]
TOP_SPEED = 16.0  # [m/s]
SETTLING = 14.0  # [s] in which the car gets from the starting grid to its line
_REAR = 1.42  # [m] from the rear axle to the position that TORCS reports
_FROM_EDGE = 2.5  # [m] from the right edge, which is the lane's centre on a two-lane road
_LATERAL_ACCELERATION = 3.0  # [m/s^2] in a bend
_STEERING_TIME = 0.2  # [s] in which it follows a change of curvature
_OFFSET_GAIN, _HEADING_GAIN = 0.025, 0.35  # [rad/m], [1]
RECORDING_PERIOD, _RECORDING_WANDER = 0.1, 0.3  # [s], [m]


def offset(state):
    """Return how many metres the car is to the left of its line."""
    return state.left + state.width / 2 - _FROM_EDGE


class Driver:
    """Follows the line, and drifts by up to ``wander`` metres around it."""

    def __init__(self, period, wander=0.0):
        self._period, self._wander, self._curvature = period, wander, 0.0

    def command(self, state):
        """Return the tire angle and the speed for the next period."""
        own = state.curvature / (1 - state.curvature * state.left)
        self._curvature += (own - self._curvature) * self._period / _STEERING_TIME
        aim = self._wander * (math.sin(state.time / 2.3) + math.sin(state.time / 1.1)) / 2
        heading = state.heading + _REAR * self._curvature
        back = _OFFSET_GAIN * np.clip(offset(state) - aim, -3, 3) + _HEADING_GAIN * heading
        in_bend = math.sqrt(_LATERAL_ACCELERATION / max(abs(self._curvature), 1e-4))
        return WHEELBASE * self._curvature - back, min(TOP_SPEED, in_bend)


@contextmanager
def recorder(out):
    """Provide a function that adds a frame to a drive, which is a folder of images and a table."""
    with atomic_folder(out) as folder, open(folder / "log.csv", "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["image", "time", "steering", "speed", "engaged"])

        def add(rgb, state, angle, engaged=False):
            name = f"{round(state.time * 1000):07}.jpg"
            cv2.imwrite(str(folder / name), rgb[..., ::-1])
            numbers = f"{state.time:.3f}", f"{angle:.5f}", f"{state.speed:.2f}"
            table.writerow([name, *numbers, int(engaged)])

        yield add


def record(installation, track, seconds, out):
    """Record the driver alone."""
    driver = Driver(RECORDING_PERIOD, _RECORDING_WANDER)
    with race(installation, track, RECORDING_PERIOD) as world, recorder(out) as add:
        while (state := world.state).time < SETTLING + seconds:
            angle, speed = driver.command(state)
            if state.time > SETTLING:
                add(world.rgb, state, angle)
            world.step(angle, speed)
