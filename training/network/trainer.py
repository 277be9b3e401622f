"""Train a network on rows of a data set, according to a recipe."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from icnlm_ros.common.units import Array
from icnlm_ros.settings import TrainSettings
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.base.for_car import Base
from icnlm_ros.training.network.batches import Batches, RecordedFrames, RenderedFrames
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.descent import Descent
from icnlm_ros.training.network.objectives import Objective
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import Recipe


@dataclass(frozen=True)
class Trainer:
    data: TrainingSet
    recipe: Recipe
    settings: TrainSettings
    cluster: Cluster
    checkpoints: Path
    base: Base | None = None  # given if the recipe has a view
    ahead: Array | None = None  # the data's angles at the base's distances, or NaN

    def train(
        self, name: str, rows: Array, objective: Objective, start: PilotNet | None = None
    ) -> PilotNet:
        """Train a network from ``start``, or else from the base network or from scratch."""
        recipe, size, cluster = self.recipe, self.settings.batch_size, self.cluster
        seed = int(_digest(name, self.settings.seed), 16) % 2**31
        rendered = min(round(recipe.rendered_share * size), size - 1)
        ahead = self.ahead if objective.forecasts else None
        share = cluster.rank, cluster.processes
        parts: list[RecordedFrames | RenderedFrames] = [
            RecordedFrames(self.data, rows, recipe, size - rendered, seed, *share, ahead)
        ]
        if self.base is not None and rendered:
            parts.append(RenderedFrames(self.base.roads, self.base.labels(objective), rendered))
        steps = recipe.steps(len(rows), size * cluster.processes)
        checkpoint = self._checkpoint(name, rows, steps, start)
        if self.base is not None:
            start = self.base.start(objective, start)
        straight = self.base.margin.straight if self.base else 0.0
        batches = Batches(parts, recipe, seed, cluster.rank, straight)
        descent = Descent(name, batches, objective, steps, checkpoint)
        return descent.run(start, cluster, self.settings.workers)

    def _checkpoint(self, name: str, rows: Array, steps: int, start: PilotNet | None) -> Path:
        """Return a path that hashes all that the weights depend on, so no other run uses it."""
        frames = [str(drive.folder) for drive in self.data.drives]
        start = start or (self.base.network if self.base else None)
        arrays = [rows, self.data.angles, *([self.base.angles] if self.base else [])]
        arrays += [] if self.ahead is None else [self.ahead]
        arrays += [each.numpy() for each in start.state_dict().values()] if start else []
        labels = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
        effort = (steps, self.settings.batch_size, self.settings.seed)
        return self.checkpoints / f"{_digest(name, self.recipe, effort, frames, labels)}.npz"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
