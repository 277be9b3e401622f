"""The interface that every backend implements, and how it reports a failure."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, one_line


class Backend(Protocol):
    """A loaded network. Every failure raises an IcnlmError."""

    name: str

    def run(self, image: Array) -> dict[str, Array]:
        """Run the network on one preprocessed image. Each output has the shape (1, n)."""

    def close(self) -> None:
        """Free the backend's resources."""


def network_input(image: Array) -> Array:
    """Convert an RGB image (height, width, 3) to the graph's float32 (1, 3, height, width)."""
    return np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32)


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Raise TensorRT's and CUDA's failures as an IcnlmError that keeps no GPU memory alive."""
    try:
        yield
    except Exception as error:  # the bindings map C++ exceptions to many of Python's
        cause: BaseException | None = error
        while cause is not None:
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__
        if isinstance(error, IcnlmError):
            raise
        raise IcnlmError(
            f"TensorRT cannot {action} ({type(error).__name__}: {one_line(error)}); check that "
            "memory is free, and that TensorRT and cuda-python fit the driver (docs/vehicle.md)"
        ) from error
