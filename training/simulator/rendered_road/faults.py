"""Simulate faults of the weather and the camera that grow over time."""

import functools
import math
from dataclasses import dataclass

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.simulator.rendered_road.painter import HEIGHT, WIDTH

KINDS = ("fog", "glare", "dirt", "blur", "slipping mount")
_VISIBILITIES = (1000.0, 3.0)  # [m] at the fog's start and at its worst
_LARGEST_SLIP = 0.12  # [rad]
_LARGEST_BLUR = 40.0  # [px]
_MUD = (74, 58, 40)


@dataclass(frozen=True)
class Fault:
    """The severity rises for ``growth`` seconds from ``onset``. At 1, the camera is useless."""

    kind: str
    onset: float
    growth: float
    seed: int = 0
    worst: float = 1.0  # the final severity

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"a fault is one of {', '.join(KINDS)}, not {self.kind!r}")

    def severity(self, time: float) -> float:
        return self.worst * min(max((time - self.onset) / max(self.growth, 1e-9), 0.0), 1.0)

    def visibility(self, time: float) -> float:
        """Return the visibility in metres, which is infinite without fog."""
        if self.kind != "fog" or not self.severity(time):
            return math.inf
        clear, thick = _VISIBILITIES
        return clear * (thick / clear) ** self.severity(time)

    def slip(self, time: float) -> float:
        """Return the angle in radians by which the camera has turned to the left."""
        if self.kind != "slipping mount":
            return 0.0
        return (-1) ** self.seed * _LARGEST_SLIP * self.severity(time)

    def on_lens(self, rgb: Array, time: float) -> Array:
        """Apply blur, glare or dirt to the frame. Other faults leave it unchanged."""
        severity = self.severity(time)
        if not severity:
            return rgb
        if self.kind == "blur":
            side = 2 * round(_LARGEST_BLUR * severity**2) + 1
            return cv2.blur(cv2.blur(rgb, (side, side)), (side, side))
        if self.kind == "glare":
            light = (
                800
                * severity**2
                / (1 + np.square(_distance_from_sun(self.seed) / (0.7 * severity)))
            )
            return cv2.add(rgb, cv2.cvtColor(cv2.convertScaleAbs(light), cv2.COLOR_GRAY2RGB))
        if self.kind == "dirt":
            cover = np.clip(8 * (1.125 * severity - _splashes(self.seed)), 0, 1)
            return cv2.blendLinear(rgb, np.full_like(rgb, _MUD), 1 - cover, cover)
        return rgb


@functools.lru_cache(maxsize=1)
def _distance_from_sun(seed: int) -> Array:
    """Return each pixel's distance from a low sun, as a share of the width."""
    column, row = np.random.default_rng(seed).uniform((0.2, 0.25), (0.8, 0.4)) * (WIDTH, HEIGHT)
    rows, columns = np.mgrid[:HEIGHT, :WIDTH]
    return (np.hypot(rows - row, columns - column) / WIDTH).astype(np.float32)


@functools.lru_cache(maxsize=1)
def _splashes(seed: int) -> Array:
    """Return each pixel's rank, from 0 to 1, in the order in which mud covers them."""
    noise = np.random.default_rng(seed).standard_normal((HEIGHT, WIDTH))
    ranks = cv2.GaussianBlur(noise, (0, 0), WIDTH / 30).ravel().argsort().argsort()
    return (ranks / len(ranks)).reshape(HEIGHT, WIDTH).astype(np.float32)
