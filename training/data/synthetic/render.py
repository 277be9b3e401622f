"""Render many frames, each with its steering labels."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.data.frames.warp import pursuit_curvature
from icnlm_ros.training.data.synthetic.canvas import Canvas
from icnlm_ros.training.data.synthetic.light import photograph
from icnlm_ros.training.data.synthetic.streets import paint_street
from icnlm_ros.training.data.synthetic.tracks import paint_track
from icnlm_ros.training.data.synthetic.views import FORECASTS, HEIGHT, WIDTH, View

VERSION = 2  # raise it when the frames would change, since they are cached
_CHUNK = 250  # frames


@dataclass(frozen=True, eq=False)
class RenderedRoads:
    """All lengths are in camera heights, so that the frames suit a car of any size."""

    grey: Array  # (n, height, width)
    bends: Array  # the lane's curvature
    offsets: Array  # the car's distance to the left of the lane's centre
    headings: Array  # [rad] the car's heading to the left of the lane's
    ahead: Array  # the lane's curvature at each of the view's forecast distances

    def __len__(self) -> int:
        return len(self.grey)

    def images(self, rows: Array) -> Array:
        """Return an RGB copy of these frames, with shape (n, height, width, 3)."""
        return np.repeat(self.grey[rows][..., None], 3, axis=-1)

    def curvatures(self, look_ahead: float, offset_share: float = 1.0) -> Array:
        """Return the labels bend - 2 (offset_share offset + L heading) / L^2, L = look_ahead."""
        offsets = offset_share * self.offsets
        return self.bends + pursuit_curvature(offsets, self.headings, np.array(look_ahead))


def render_roads(view: View, count: int, seed: int | tuple[int, ...]) -> RenderedRoads:
    """Render a new road for each frame, determined by the view, the seed and the frame's index."""
    grey, labels = np.empty((count, HEIGHT, WIDTH), np.uint8), np.empty((count, 3 + FORECASTS))
    starts = range(0, count, _CHUNK)

    def render_chunk(start: int) -> list[tuple[Array, tuple[float, ...]]]:
        numbers = range(start, min(start + _CHUNK, count))
        return [_render(view, np.random.default_rng([*np.ravel(seed), n])) for n in numbers]

    chunks = ordered_map(render_chunk, starts, count_workers(len(starts)))
    with progress(None, "rendering roads", "frames", total=count) as counter:
        for start, chunk in zip(starts, chunks, strict=True):
            rows = slice(start, start + len(chunk))
            grey[rows], labels[rows] = zip(*chunk, strict=True)
            counter.update(len(chunk))
    bends, offsets, headings = labels[:, :3].T
    return RenderedRoads(grey, bends, offsets, headings, labels[:, 3:])


def _render(view: View, random: np.random.Generator) -> tuple[Array, tuple[float, ...]]:
    canvas = Canvas(view, random)
    path = (paint_track if view.model_car else paint_street)(canvas, random)
    height, offset, heading = path.pose
    stations = height * np.append(view.preview, view.forecast_distances)
    bend, *ahead = height * path.curvature(stations)
    return photograph(canvas, random), (bend, offset / height, heading, *ahead)
