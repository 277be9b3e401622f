"""Render many frames, each with its steering labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.data.frames.way_back import curvature_back
from icnlm_ros.training.data.synthetic.canvas import Canvas
from icnlm_ros.training.data.synthetic.light import photograph
from icnlm_ros.training.data.synthetic.streets import paint_street
from icnlm_ros.training.data.synthetic.tracks import paint_track
from icnlm_ros.training.data.synthetic.views import FORECASTS, HEIGHT, WIDTH, View

VERSION = 3  # raise it when the frames would change, since they are cached
_CHUNK = 250  # frames
# Pure pursuit steers by a mean of the curvature up to the look-ahead, with weights that fall to 0.
_SHARES = np.linspace(0, 1, 11)
_PURSUIT_WEIGHTS = (1 - _SHARES) / (1 - _SHARES).sum()


@dataclass(frozen=True, eq=False)
class RenderedRoads:
    """All lengths are in camera heights, so that the frames suit a car of any size."""

    grey: Array  # (n, height, width)
    sides: Array  # of the road that the car keeps to: 1 for the left, 0 or -1
    bends: Array  # the lane's curvature, as pure pursuit averages it
    offsets: Array  # the car's distance to the left of the lane's centre
    headings: Array  # [rad] the car's heading to the left of the lane's
    ahead: Array  # the lane's curvature at each of the view's forecast distances

    def __len__(self) -> int:
        return len(self.grey)

    def images(self, rows: Array) -> Array:
        """Return an RGB copy of these frames, with shape (n, height, width, 3)."""
        return np.repeat(self.grey[rows][..., None], 3, axis=-1)

    def curvatures(self, look_ahead: float, model_car: bool) -> Array:
        """Return the labels: the lane's curvature, and what steers back to its centre."""
        if math.isinf(look_ahead):
            return self.bends
        pose = self.offsets, self.headings
        return self.bends + curvature_back(self.bends, *pose, look_ahead, model_car)


def render_roads(
    view: View, count: int, seed: int | tuple[int, ...], sides: Sequence[int]
) -> RenderedRoads:
    """Render a new road for each frame, from the seed and its index. The sides take turns."""
    grey, labels = np.empty((count, HEIGHT, WIDTH), np.uint8), np.empty((count, 3 + FORECASTS))
    starts, each_side = range(0, count, _CHUNK), np.resize(sides, count)

    def render_chunk(start: int) -> list[tuple[Array, Array]]:
        return [
            _render(view, each_side[number], np.random.default_rng([*np.ravel(seed), number]))
            for number in range(start, min(start + _CHUNK, count))
        ]

    chunks = ordered_map(render_chunk, starts, count_workers(len(starts)))
    with progress(None, "rendering roads", "frames", total=count) as counter:
        for start, chunk in zip(starts, chunks, strict=True):
            rows = slice(start, start + len(chunk))
            grey[rows], labels[rows] = zip(*chunk, strict=True)
            counter.update(len(chunk))
    bends, offsets, headings = labels[:, :3].T
    return RenderedRoads(grey, each_side, bends, offsets, headings, labels[:, 3:])


def _render(view: View, side: int, random: np.random.Generator) -> tuple[Array, Array]:
    canvas = Canvas(view, random)
    path = (paint_track if view.model_car else paint_street)(canvas, side != 0, random)
    height, offset, heading = path.pose
    ahead = height * path.curvature(height * view.forecast_distances)
    bend = height * path.curvature(height * view.look_ahead * _SHARES) @ _PURSUIT_WEIGHTS
    image, labels = photograph(canvas, random), np.array([bend, offset / height, heading, *ahead])
    return (image[:, ::-1], -labels) if side > 0 else (image, labels)
