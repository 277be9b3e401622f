"""Checks of the camera and the scene, each with a limit of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.model.novelty import network_distance
from icnlm_ros.prediction import UNFAMILIAR_SCENE

OFF_CENTRE, TURNED, UPSIDE_DOWN = "off centre", "turned", "upside down"
ROUGH_FOCUS = 0.08  # of the width; formats 2 and 3 do not store it
# For weights from the camera's geometry alone: the scale at which a usual road gives about 1, and
# limits well above what healthy cameras reach. A model car also sees its track from the side.
_PATTERN_SCALE = 1 / 6
_PATTERN_LIMIT, _MODEL_CAR_PATTERN_LIMIT = 1.2, 1.4


def add_turn(offset: Array, image_stats: Array, focus: float, reach: float, rough: float) -> Array:
    """Add the evidence of a turned camera to the network's estimate of the lane offset.

    A camera that has turned left moves both the focus and the car to the right. Either sign alone
    is weak at first, and their errors are independent. ``reach`` converts a share of the width to
    metres, and a focus that is only known to within ``rough`` counts half.
    """
    left, right = image_stats[..., image_statistics.FOCUS].T
    return offset - reach * ((left + right) / 2 - focus) / (1 + np.square((right - left) / rough))


def measure(
    image_stats: Array,
    upright: Array,
    focus: float,
    distance: Array,
    log_error: Array,
    offset: Array,
) -> dict[str, Array]:
    """Return each check's value for each frame. A value grows with its fault.

    Unfamiliar scenery is weighted by the error that the network expects, so that it asks for a
    handover only where it is likely to do harm.
    """
    sharpness = image_stats[..., image_statistics.SHARPNESS]
    left, right = image_stats[..., image_statistics.FOCUS].T
    return {
        "blurred": -sharpness,
        "noisy": sharpness,
        "streaked": -_mean(image_stats[..., image_statistics.EDGE_DIRECTIONS]),
        "covered": -image_stats[..., image_statistics.HALVES].min(axis=-1),
        UPSIDE_DOWN: -image_stats[..., image_statistics.SHAPES] @ upright,
        TURNED: np.maximum(np.maximum(left - focus, focus - right), 0.0),
        OFF_CENTRE: np.abs(offset),
        UNFAMILIAR_SCENE: np.log(distance) + log_error,
    }


def upright_edges(image_stats: Array) -> Array:
    """Return how much upright edges outweigh level ones in the lower half of each frame."""
    return _mean(image_stats[..., image_statistics.GROUND_DIRECTIONS])


def _mean(values: Array) -> Array:
    """Average the last axis. For a few values, this takes a third of the time of np.mean."""
    return values.sum(axis=-1) / values.shape[-1]


class Assessment(NamedTuple):
    """What the checks find. Each array has one row for each frame."""

    distance: Array  # from the training scenes, as the head takes it
    scores: Array  # one column for each check
    novelty: Array  # the largest score


@dataclass(frozen=True, eq=False)
class Checks:
    """A model's checks. ``ranges`` holds each one's usual value and its limit."""

    upright: Array  # weights on the SHAPES statistics that give 1 for an upright frame
    focus: float  # the column that the car heads for, as a share of the width
    ranges: Mapping[str, tuple[float, float]]
    reach: float = 0.0  # for add_turn
    # A range for upright edges on the ground. They show a town as well as a room or a camera on
    # its side, so their score counts as an unfamiliar scene.
    ground: tuple[float, float] | None = None
    rough_focus: float = ROUGH_FOCUS  # for add_turn

    def __post_init__(self) -> None:
        image_stats, ones = np.zeros((1, image_statistics.LENGTH)), np.ones(1)
        names = measure(image_stats, self.upright, self.focus, ones, ones, ones).keys()
        if not {UNFAMILIAR_SCENE} <= self.ranges.keys() <= names:
            raise ValueError(f"the checks are not among {', '.join(names)}")
        if not all(
            usual < limit for usual, limit in [*self.ranges.values(), self.ground or (0, 1)]
        ):
            raise ValueError("a check's limit is not above its usual value")

    def __call__(
        self, image_stats: Array, distance: Array, log_error: Array, offset: Array
    ) -> Array:
        """Return the scores (frames, checks): 0 up to the usual value, and 1 at the limit."""
        offset = add_turn(offset, image_stats, self.focus, self.reach, self.rough_focus)
        values = measure(image_stats, self.upright, self.focus, distance, log_error, offset)
        usual, limit = self._ends
        scores = (np.array([values[name] for name in self.ranges]).T - usual) / (limit - usual)
        if self.ground is not None:
            scene = scores[:, list(self.ranges).index(UNFAMILIAR_SCENE)]
            lowest, highest = self.ground
            np.maximum(scene, (upright_edges(image_stats) - lowest) / (highest - lowest), out=scene)
        return np.maximum(scores, 0)

    def assess(
        self, image_stats: Array, distances: Array, log_error: Array, offset: Array
    ) -> Assessment:
        """Score frames, given their scene distance in each group of statistics."""
        distance = network_distance(distances)
        scores = self(image_stats, distance, log_error, offset)
        return Assessment(distance, scores, scores.max(axis=1))

    def with_upside_down(self, geometry: Geometry | None) -> "Checks":
        """Add a check for a picture that is upside down, unless there is one already.

        It needs no recorded frame. It asks whether the picture fits the perspective of a road
        better when it is flipped, so a picture that shows no perspective scores 0.
        """
        if UPSIDE_DOWN in self.ranges or geometry is None:
            return self
        road = image_statistics.road_shapes(geometry.straight_ahead, geometry.horizon)
        flipped = image_statistics.flipped_shapes(road[None], vertically=True)[0]
        limit = _MODEL_CAR_PATTERN_LIMIT if is_model_car(geometry.wheelbase) else _PATTERN_LIMIT
        ranges = {**self.ranges, UPSIDE_DOWN: (0.0, limit)}
        return replace(self, upright=_PATTERN_SCALE * (road - flipped), ranges=ranges)

    @cached_property
    def _ends(self) -> Array:
        return np.transpose(list(self.ranges.values()))
