"""Run the training loop, and resume it from its checkpoint."""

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
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.network.batches import Batches
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.objectives import Objective
from icnlm_ros.training.network.pilotnet import PilotNet

_CHECKPOINT_PERIOD = 60.0  # [s]
_MIN_CHECKPOINTS = 8  # for each network, however quickly it trains
_WARM_UP_SHARE = 0.15
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Descent:
    """Train for ``steps`` steps of AdamW, with the rate and decay of the batches' recipe."""

    name: str
    batches: Batches
    objective: Objective
    steps: int
    checkpoint: Path

    def run(self, start: PilotNet | None, cluster: Cluster, workers: int | None) -> PilotNet:
        """Resume from the checkpoint, or else train from ``start`` or from random weights."""
        recipe, seed, steps = self.batches.recipe, self.batches.seed, self.steps
        torch.manual_seed(seed)
        network = PilotNet(recipe, self.objective.outputs)
        if start is not None:
            network.load_state_dict(start.state_dict())
        network.to(cluster.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        optimizer = torch.optim.AdamW(
            network.parameters(), weight_decay=recipe.weight_decay, fused=True
        )
        stored = cluster.from_leader(self._read() if cluster.rank == 0 else {})
        if first := _restore(stored, network, optimizer):
            _log.info("%s: resuming at step %d of %d", self.name, first, steps)
        runner = DistributedDataParallel(network) if cluster.processes > 1 else network
        bfloat16, saved = cluster.has_bfloat16(), time.monotonic()
        workers = cluster.usual_workers() if workers is None else workers
        with closing(self.batches.make(range(first, steps), workers)) as made:
            counted = progress(made, self.name, "steps", initial=first, total=steps)
            for step, (images, (labels, sides)) in enumerate(counted, first):
                inputs = torch.from_numpy(images).to(cluster.device).float()
                targets = torch.from_numpy(self.objective.target(labels)).float().to(cluster.device)
                torch.manual_seed(seed + step * cluster.processes + cluster.rank)  # for dropout
                output, log_error = runner(inputs, inputs.new_tensor(sides), bfloat16)
                loss = self.objective.loss(output, log_error, targets.reshape(len(images), -1))
                optimizer.zero_grad()
                loss.backward()
                optimizer.param_groups[0]["lr"] = self._learning_rate((step + 0.5) / steps)
                optimizer.step()
                overdue = time.monotonic() - saved > _CHECKPOINT_PERIOD
                if overdue or (steps - 1 - step) % max(steps // _MIN_CHECKPOINTS, 1) == 0:
                    if not math.isfinite(loss.item()):
                        raise IcnlmError(
                            f"{self.name}: training has diverged; lower --learning-rate"
                        )
                    if cluster.rank == 0:
                        write_arrays(self.checkpoint, _snapshot(step + 1, network, optimizer))
                    saved = time.monotonic()
        return network.eval()

    def _learning_rate(self, done: float) -> float:
        """Return a constant rate, or linear warm-up and cosine decay over ``done`` in [0, 1]."""
        recipe = self.batches.recipe
        if not recipe.one_cycle:
            return recipe.learning_rate
        falling = max(done - _WARM_UP_SHARE, 0) / (1 - _WARM_UP_SHARE)
        share = min(done / _WARM_UP_SHARE, (1 + math.cos(math.pi * falling)) / 2)
        return recipe.learning_rate * share

    def _read(self) -> dict[str, Array]:
        if not self.checkpoint.exists():
            return {}
        try:
            return read_arrays(self.checkpoint)
        except IcnlmError as error:
            _log.warning("%s; this network starts again", error)
            return {}


def _snapshot(step: int, network: PilotNet, optimizer: torch.optim.Optimizer) -> dict[str, Array]:
    """Return the training state as plain arrays, so that resuming unpickles nothing."""
    tensors = {f"network/{name}": value for name, value in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
    return {"step": np.array(step)} | {name: value.cpu().numpy() for name, value in tensors.items()}


def _restore(arrays: dict[str, Array], network: PilotNet, optimizer: torch.optim.Optimizer) -> int:
    """Load a snapshot and return its step, or return 0 if there is none."""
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
