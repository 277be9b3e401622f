"""The few CUDA runtime calls that the TensorRT backend makes."""

import ctypes
import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from cuda.bindings import runtime as cudart

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, one_line

_OLD_DRIVER = (
    "the NVIDIA driver is missing, or older than cuda-python needs; update it, or for a CUDA 12 "
    "driver run pip install 'cuda-python>=12.6.2,<13' (and, off a Jetson, tensorrt-cu12)"
)
_OTHER_FAULT = "check that the GPU works and has free memory, and start again"
_DRIVER_STATUSES = ("cudaErrorInsufficientDriver", "cudaErrorCallRequiresNewerDriver")


def _call(function: Callable[..., tuple[Any, ...]], *arguments: object) -> Any:
    """Call a CUDA function and return its result. A failed status raises an IcnlmError."""
    try:
        status, *results = function(*arguments)
    except RuntimeError as error:  # the bindings load the driver on first use
        raise IcnlmError(f"CUDA is not available: {one_line(error)}") from error
    if status != cudart.cudaError_t.cudaSuccess:
        remedy = _OLD_DRIVER if status.name in _DRIVER_STATUSES else _OTHER_FAULT
        raise IcnlmError(f"CUDA: {function.__name__} failed with {status.name}: {remedy}")
    return results[0] if results else None


def describe_gpu() -> str:
    """Return the current GPU's name and compute capability."""
    if _call(cudart.cudaGetDeviceCount) < 1:
        raise IcnlmError("CUDA finds no GPU")
    properties = _call(cudart.cudaGetDeviceProperties, _call(cudart.cudaGetDevice))
    name = properties.name.split(b"\0")[0].decode(errors="replace")
    return f"{name} sm{properties.major}{properties.minor}"


class Stream:
    """A CUDA stream that does not wait for the default stream. ``cleanup`` destroys it."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.handle = _call(cudart.cudaStreamCreateWithFlags, cudart.cudaStreamNonBlocking)
        cleanup.callback(cudart.cudaStreamDestroy, self.handle)

    def synchronize(self) -> None:
        _call(cudart.cudaStreamSynchronize, self.handle)


class Buffer:
    """A float32 tensor in pinned host memory, and its copy on the GPU. ``cleanup`` frees both."""

    def __init__(self, shape: tuple[int, ...], cleanup: ExitStack) -> None:
        count = math.prod(shape)
        self._bytes = 4 * count
        self._pinned = int(_call(cudart.cudaMallocHost, self._bytes))
        cleanup.callback(cudart.cudaFreeHost, self._pinned)
        self.device = int(_call(cudart.cudaMalloc, self._bytes))
        cleanup.callback(cudart.cudaFree, self.device)
        memory = (ctypes.c_float * count).from_address(self._pinned)
        self.host: Array = np.ctypeslib.as_array(memory).reshape(shape)

    def upload(self, stream: Stream) -> None:
        kind = cudart.cudaMemcpyKind.cudaMemcpyHostToDevice
        _call(cudart.cudaMemcpyAsync, self.device, self._pinned, self._bytes, kind, stream.handle)

    def download(self, stream: Stream) -> None:
        kind = cudart.cudaMemcpyKind.cudaMemcpyDeviceToHost
        _call(cudart.cudaMemcpyAsync, self._pinned, self.device, self._bytes, kind, stream.handle)
