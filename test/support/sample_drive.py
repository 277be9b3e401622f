"""Render a small drive in comma2k19's layout, for the tests and the benchmarks.

Given a frame, the steering-wheel angle is normal: its mean is proportional to the road's
curvature, and its standard deviation is constant. Each segment keeps both under ``rendered/``.
"""

import math
from pathlib import Path

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.drives.comma2k19 import RENDERED_DONGLE
from icnlm_ros.training.data.drives.segment_writer import RATE, write_array, write_segment

WIDTH, HEIGHT = 320, 240
_QUALITY = 23
_HORIZON = 122  # [px]
_FOCAL_LENGTH = 260.0  # [px]
_CAMERA_HEIGHT = 1.4  # [m]
_SPEED = 14.0  # [m/s]
_WHEEL_DEGREES_PER_CURVATURE = math.degrees(2.7 * 15.0)  # wheelbase times steering ratio
_STEERING_NOISE = 3.5  # [deg]

_DEPTH = (_FOCAL_LENGTH * _CAMERA_HEIGHT / np.arange(1.5, HEIGHT - _HORIZON + 1))[:, None]
_SIDEWAYS = (np.arange(WIDTH) - WIDTH / 2) * _DEPTH / _FOCAL_LENGTH  # [m] right of the camera


def render_drive(
    folder: Path, segments: int, frames: int, seed: int, failure: range = range(0)
) -> None:
    """Write a route. In its first segment the frames in ``failure`` are black."""
    for number in range(segments):
        segment = folder / f"{RENDERED_DONGLE}_seed-{seed}" / str(number)
        times = 1000.0 * (seed + 1) + (number * frames + np.arange(frames)) / RATE
        _render_segment(segment, times, np.random.default_rng([seed, number]), failure)
        failure = range(0)


def _render_segment(
    folder: Path, times: Array, random: np.random.Generator, failure: range
) -> None:
    def wave(cycles: float) -> Array:
        return np.sin(2 * math.pi * (cycles * np.arange(len(times)) / len(times) + random.random()))

    curvature = 0.008 * wave(2) + 0.004 * wave(5)  # [1/m] left positive
    offset, light = 0.3 * wave(3), 0.7 + 0.3 * wave(1)
    heading = np.cumsum(curvature) * _SPEED / RATE + random.uniform(0, 100)
    mean, deviation = _WHEEL_DEGREES_PER_CURVATURE * curvature, np.full(len(times), _STEERING_NOISE)
    angles = np.round(random.normal(mean, deviation), 1)
    write_array(folder / "rendered/mean", mean)
    write_array(folder / "rendered/std", deviation)
    grain = random.normal(0, 4, (2 * HEIGHT, WIDTH, 1)).astype(np.float32)

    def frame(index: int) -> Array:
        scene = _draw(curvature[index], offset[index], heading[index], _SPEED * times[index])
        start = random.integers(HEIGHT)
        scene = (scene + grain[start : start + HEIGHT]) * light[index] * (index not in failure)
        return cv2.convertScaleAbs(scene)

    write_segment(folder, times, angles, _SPEED, map(frame, range(len(times))), _QUALITY)


def _draw(curvature: float, offset: float, heading: float, distance: float) -> Array:
    """Return the view in full daylight, as float RGB."""
    # [m] to the right of the lane's centre
    across = (_SIDEWAYS - offset + curvature * _DEPTH**2 / 2).astype(np.float32)
    along = _DEPTH + distance
    pixel = _DEPTH / _FOCAL_LENGTH  # [m] wide

    def band(centre: float, width: float) -> Array:
        return np.clip((width / 2 - np.abs(across - centre)) / pixel + 0.5, 0, 1).astype(np.float32)

    patches = np.sin(1.3 * along) * np.sin(0.9 * across) / (1 + _DEPTH / 30)
    ground = ((1 + 0.15 * patches)[..., None] * (82, 122, 58)).astype(np.float32)
    dashes = band(-1.8, 0.15) * (along % 9 < 4)
    for cover, colour in (
        (band(-1.8, 8.2), (92, 92, 98)),
        (band(1.8, 0.15) + band(-5.4, 0.15), (235, 235, 235)),
        (dashes, (230, 195, 70)),
    ):
        ground += cover[..., None] * (np.array(colour, np.float32) - ground)

    rows = np.arange(_HORIZON, dtype=np.float32)[:, None, None]
    bearing = (np.arange(WIDTH) / _FOCAL_LENGTH - heading)[:, None]
    ridge = _HORIZON - 24 - 12 * np.sin(5 * bearing) - 5 * np.sin(17 * bearing)
    sky = np.array([110, 160, 230], np.float32) + rows * np.array([0.8, 0.5, 0.1], np.float32)
    return np.vstack([np.where(rows > ridge, np.array([62, 88, 72], np.float32), sky), ground])
