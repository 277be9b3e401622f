"""Checks of the camera and the scene, each with a limit of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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


def add_turn(
    offset: Array | float, image_stats: Array, focus: float, reach: float, rough: float
) -> Array:
    """Add the evidence of a turned camera to the network's estimate of the lane offset.

    A camera that has turned left moves both the focus and the car to the right. Either sign alone
    is weak at first, and their errors are independent. ``reach`` converts a share of the width to
    metres, and a focus that is only known to within ``rough`` counts half.
    """
    left, right = image_stats[..., image_statistics.FOCUS].T
    return offset - reach * ((left + right) / 2 - focus) / (1 + np.square((right - left) / rough))


def measure_network(distance: Any, log_error: Any, offset: Any) -> dict[str, Any]:
    """Return the values of the checks that need the network. A value grows with its fault.

    Unfamiliar scenery is weighted by the error that the network expects, so that it asks for a
    handover only where it is likely to do harm.
    """
    return {OFF_CENTRE: abs(offset), UNFAMILIAR_SCENE: np.log(distance) + log_error}


def measure_camera(image_stats: Array, upright: Array, focus: float) -> dict[str, Array]:
    """Return the values of the other checks."""
    sharpness = image_stats[..., image_statistics.SHARPNESS]
    left, right = image_stats[..., image_statistics.FOCUS].T
    return {
        "blurred": -sharpness,
        "noisy": sharpness,
        "streaked": -image_stats[..., image_statistics.EDGE_DIRECTIONS].mean(axis=-1),
        "covered": -image_stats[..., image_statistics.HALVES].min(axis=-1),
        UPSIDE_DOWN: -image_stats[..., image_statistics.SHAPES] @ upright,
        TURNED: np.maximum(np.maximum(left - focus, focus - right), 0.0),
    }


def upright_edges(image_stats: Array) -> Array:
    """Return how much upright edges outweigh level ones in the lower half of each frame."""
    return image_stats[..., image_statistics.GROUND_DIRECTIONS].mean(axis=-1)


class Assessment(NamedTuple):
    """What the checks find in one frame."""

    distance: float  # from the training scenes, as the head takes it
    scores: dict[str, float]  # 0 up to the usual value, and 1 at the limit
    novelty: float  # the largest score


# It takes a frame's scene distance in each group of statistics, its log error and its offset.
Judge = Callable[[Sequence[float], float, float], Assessment]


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
        camera = measure_camera(np.zeros(image_statistics.LENGTH), self.upright, self.focus)
        names = {*camera, OFF_CENTRE, UNFAMILIAR_SCENE}
        if not {UNFAMILIAR_SCENE} <= self.ranges.keys() <= names:
            raise ValueError(f"the checks are not among {', '.join(sorted(names))}")
        if not all(
            usual < limit for usual, limit in [*self.ranges.values(), self.ground or (0, 1)]
        ):
            raise ValueError("a check's limit is not above its usual value")

    def judge(self, image_stats: Array) -> Judge:
        """Score the camera once, and return what scores each frame until the next statistics."""
        values = measure_camera(image_stats, self.upright, self.focus)
        held = {name: _score(values.get(name, -np.inf), ends) for name, ends in self.ranges.items()}
        if self.ground is not None:
            held[UNFAMILIAR_SCENE] = _score(upright_edges(image_stats), self.ground)
        turn = float(add_turn(0.0, image_stats, self.focus, self.reach, self.rough_focus))

        def assess(distances: Sequence[float], log_error: float, offset: float) -> Assessment:
            distance, scores = network_distance(*distances[-2:]), held.copy()
            for name, value in measure_network(distance, log_error, offset + turn).items():
                if name in scores:
                    scores[name] = max(scores[name], _score(value, self.ranges[name]))
            return Assessment(distance, scores, max(scores.values()))

        return assess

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


def _score(value: Array | float, ends: tuple[float, float]) -> float:
    return max((float(value) - ends[0]) / (ends[1] - ends[0]), 0.0)
