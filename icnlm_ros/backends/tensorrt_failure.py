"""Turning any exception of TensorRT or CUDA into the IcnlmError on which ``auto`` falls back."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from icnlm_ros.errors import IcnlmError, one_line


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Raise failures as an IcnlmError whose traceback keeps no GPU memory alive."""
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
