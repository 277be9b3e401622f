"""The training loop, which resumes from its checkpoint."""

import hashlib
import logging
import math
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch.nn.parallel import DistributedDataParallel

from icnlm_ros.common.files import read_arrays, write_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import TrainSettings
from icnlm_ros.training.frames.training_set import TrainingSet
from icnlm_ros.training.network.batches import Batches
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.objectives import Objective
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.progress import progress
from icnlm_ros.training.recipes import Recipe

_CHECKPOINT_PERIOD = 60.0  # [s] within an epoch; each epoch ends with one too
_WARM_UP_SHARE = 0.15
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trainer:
    """Trains networks on rows of one data set."""

    data: TrainingSet
    recipe: Recipe
    settings: TrainSettings
    cluster: Cluster
    checkpoints: Path

    def train(
        self, name: str, rows: Array, objective: Objective, start: PilotNet | None = None
    ) -> PilotNet:
        """The network of this name, from ``start`` or from where the same run left it earlier."""
        cluster, recipe = self.cluster, self.recipe
        seed = int(_digest(name, self.settings.seed), 16) % 2**31
        batches = Batches(
            self.data, rows, recipe, self.settings.batch_size, seed, cluster.rank, cluster.processes
        )
        steps = self.settings.epochs * batches.steps_per_epoch
        torch.manual_seed(seed)
        network = PilotNet(recipe, objective.outputs)
        if start is not None:
            network.load_state_dict(start.state_dict())
        network.to(cluster.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        optimizer = torch.optim.AdamW(
            network.parameters(), weight_decay=recipe.weight_decay, fused=True
        )
        checkpoint = self._checkpoint(name, rows, steps, start)
        first = _restore(cluster.from_leader(self._read(checkpoint)), network, optimizer)
        if first:
            _log.info("%s: resuming at step %d of %d", name, first, steps)
        runner = DistributedDataParallel(network) if cluster.processes > 1 else network
        bfloat16, saved = cluster.has_bfloat16(), time.monotonic()
        workers = (
            cluster.usual_workers() if self.settings.workers is None else self.settings.workers
        )
        with closing(batches.make(range(first, steps), workers)) as made:
            counted = progress(made, name, "steps", initial=first, total=steps)
            for step, (images, angles) in enumerate(counted, first):
                inputs = torch.from_numpy(images).to(cluster.device).float()
                targets = torch.from_numpy(objective.target(angles)).float().to(cluster.device)
                torch.manual_seed(seed + step * cluster.processes + cluster.rank)  # for dropout
                output, log_error = runner(inputs, bfloat16)
                loss = objective.loss(output, log_error, targets[:, None])
                optimizer.zero_grad()
                loss.backward()
                optimizer.param_groups[0]["lr"] = self._learning_rate((step + 0.5) / steps)
                optimizer.step()
                overdue = time.monotonic() - saved > _CHECKPOINT_PERIOD
                if overdue or (step + 1) % batches.steps_per_epoch == 0:
                    if not math.isfinite(loss.item()):
                        raise IcnlmError(f"{name}: training has diverged; lower --learning-rate")
                    if cluster.rank == 0:
                        write_arrays(checkpoint, _snapshot(step + 1, network, optimizer))
                    saved = time.monotonic()
        return network.eval()

    def _learning_rate(self, done: float) -> float:
        """Constant, or a linear rise and then a cosine fall to zero."""
        if not self.recipe.one_cycle:
            return self.recipe.learning_rate
        falling = max(done - _WARM_UP_SHARE, 0) / (1 - _WARM_UP_SHARE)
        share = min(done / _WARM_UP_SHARE, (1 + math.cos(math.pi * falling)) / 2)
        return self.recipe.learning_rate * share

    def _checkpoint(self, name: str, rows: Array, steps: int, start: PilotNet | None) -> Path:
        """Named by all that the weights depend on, so that no other run's is taken up."""
        frames = [str(drive.folder) for drive in self.data.drives]
        weights = [] if start is None else [each.numpy() for each in start.state_dict().values()]
        arrays = (each.tobytes() for each in (rows, self.data.angles, *weights))
        labels = hashlib.sha256(b"".join(arrays)).hexdigest()
        effort = (steps, self.settings.batch_size, self.settings.seed)
        return self.checkpoints / f"{_digest(name, self.recipe, effort, frames, labels)}.npz"

    def _read(self, checkpoint: Path) -> dict[str, Array]:
        if self.cluster.rank > 0 or not checkpoint.exists():
            return {}
        try:
            return read_arrays(checkpoint)
        except IcnlmError as error:
            _log.warning("%s; this network starts again", error)
            return {}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _snapshot(step: int, network: PilotNet, optimizer: torch.optim.Optimizer) -> dict[str, Array]:
    """The state as plain arrays, so that resuming unpickles nothing."""
    tensors = {f"network/{name}": value for name, value in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
    return {"step": np.array(step)} | {name: value.cpu().numpy() for name, value in tensors.items()}


def _restore(arrays: dict[str, Array], network: PilotNet, optimizer: torch.optim.Optimizer) -> int:
    """Load a snapshot, if there is one; returns its step."""
    if not arrays:
        return 0
    network.load_state_dict({n: torch.tensor(arrays[f"network/{n}"]) for n in network.state_dict()})
    for index, parameter in enumerate(network.parameters()):
        prefix = f"optimizer/{index}/"
        for key in [key for key in arrays if key.startswith(prefix)]:
            value = torch.tensor(arrays[key], device=parameter.device)
            # The fused optimizer needs its moments in the parameter's own memory layout.
            value = torch.empty_like(parameter).copy_(value) if value.ndim else value
            optimizer.state[parameter][key.removeprefix(prefix)] = value
    return int(arrays["step"])
