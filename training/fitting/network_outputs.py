"""A finished network's outputs for many frames, on ONNX Runtime and so without torch."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import OFFSET_OUTPUT
from icnlm_ros.model.forecast_head import answers_ahead
from icnlm_ros.model.head import Frames
from icnlm_ros.model.model import Model
from icnlm_ros.model.novelty import network_distance
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import thread_pool
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.frames.training_set import TrainingSet

MOST_FRAMES = 100_000  # that a finished network is fitted to: 83 minutes at 20 Hz, and 0.6 GB
_BATCH = 64


@dataclass(frozen=True, eq=False)
class SeenFrames:
    """Labelled frames with a network's outputs. Each array has one row for each frame."""

    angles: Array
    stamps: Array
    drive_numbers: Array
    glances: Array
    image_stats: Array
    features: Array
    scene: Array
    log_error: Array
    offset: Array  # zero, if the network does not tell it

    @classmethod
    def of(cls, graph: bytes, data: TrainingSet, rows: Array) -> "SeenFrames":
        """Run the graph on these rows, which must be in increasing order."""
        backend = OnnxRuntimeBackend(graph)
        first = run_graph(backend, data.images(rows[:1]))
        outputs = {
            name: np.empty((len(rows), values.shape[1]), np.float32)
            for name, values in first.items()
        }

        def fill(start: int) -> None:
            batch = slice(start, start + _BATCH)
            for name, values in run_graph(backend, data.images(rows[batch])).items():
                outputs[name][batch] = values

        starts = range(0, len(rows), _BATCH)
        with thread_pool() as pool:
            for _ in progress(pool.map(fill, starts), "features", "batches", total=len(starts)):
                pass
        outputs.setdefault(OFFSET_OUTPUT, np.zeros((len(rows), 1), np.float32))
        labels = data.angles[rows], data.stamps[rows], data.drive_numbers[rows]
        return cls(*labels, data.glances(rows), data.image_stats(rows), **outputs)

    def __getitem__(self, rows: Array | slice) -> "SeenFrames":
        return SeenFrames(**{name: values[rows] for name, values in vars(self).items()})

    def for_head(self, model: Model) -> Frames:
        """Return the frames as the input of this model's head."""
        distance = network_distance(*model.scene_distance(self.scene, self.glances).T[-2:])
        ahead = answers_ahead(self.features, model.forecast.directions) if model.forecast else None
        return Frames(self.features, self.log_error.mean(axis=1), distance, self.glances, ahead)

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.drive_numbers, self.stamps)


def run_graph(backend: OnnxRuntimeBackend, images: Iterable[Array]) -> dict[str, Array]:
    """Run the graph on images of shape (height, width, 3), and stack the outputs."""
    results = [backend.run(image) for image in images]
    outputs = {name: np.concatenate([each[name] for each in results]) for name in results[0]}
    if not all(np.isfinite(values).all() for values in outputs.values()):
        raise IcnlmError(
            "the network gives NaN or infinity for these frames; check its weights and the "
            "range of its input"
        )
    return outputs
