"""Choose the training device, and join torchrun's process group."""

import datetime
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import torch
from torch import distributed

from icnlm_ros.common.memory import keep_freed_memory
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.workers import count_cores

T = TypeVar("T")
_TIMEOUT = datetime.timedelta(hours=2)  # hosts fill their caches at different speeds
_MAX_WORKERS = 8
_MAX_THREADS = 4  # the network is too small to gain from more


class Cluster(NamedTuple):
    device: torch.device
    rank: int = 0
    processes: int = 1

    def from_leader(self, value: T) -> T:
        """Broadcast rank 0's value to every process."""
        box = [value]
        if self.processes > 1:
            distributed.broadcast_object_list(box)
        return box[0]

    def usual_workers(self) -> int:
        """Return how many workers make batches: with a GPU, this process's cores less one."""
        if self.device.type == "cpu":
            return 1
        share = count_cores() // int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
        return min(max(share - 1, 1), _MAX_WORKERS)

    def has_bfloat16(self) -> bool:
        """Return whether bfloat16 is native to the hardware. Emulation is slower than float32."""
        if self.device.type == "cuda":
            return torch.cuda.is_bf16_supported(including_emulation=False)
        return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


@contextmanager
def join_cluster(device: str) -> Iterator[Cluster]:
    if device == "cuda" and not torch.cuda.is_available():
        raise IcnlmError(
            "--device cuda was asked for, but torch finds no GPU; install torch for CUDA, "
            "or give --device cpu"
        )
    keep_freed_memory(512)
    place = torch.device("cpu")
    if device != "cpu" and torch.cuda.is_available():
        place = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
        torch.cuda.set_device(place)
    if "OMP_NUM_THREADS" not in os.environ:
        # Use half of the cores. The threads synchronise in every layer, so one that shares its
        # core with a batch worker or another program delays all of them.
        torch.set_num_threads(min(max(count_cores() // 2, 1), _MAX_THREADS))
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Cluster(place)
        return
    distributed.init_process_group("nccl" if place.type == "cuda" else "gloo", timeout=_TIMEOUT)
    try:
        yield Cluster(place, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
