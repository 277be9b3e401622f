"""Choosing and opening the backend."""

from pathlib import Path

from icnlm_ros.backends.base import Backend, explained
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.backends.proof import TOLERANCES, prove
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.model.model import Model

BACKENDS = ("auto", "tensorrt", "onnxruntime")
PRECISIONS = tuple(TOLERANCES)


def open_backend(model: Model, folder: Path, name: str, precision: str) -> tuple[Backend, str]:
    """Return a checked backend and the reason for choosing it. Only ``auto`` ever falls back."""
    for key, value, choices in (("backend", name, BACKENDS), ("precision", precision, PRECISIONS)):
        if value not in choices:
            raise IcnlmError(f"{key} must be one of {', '.join(choices)}, not {value!r}")
    reason = "it was asked for"
    if name != "onnxruntime":
        try:
            backend = open_tensorrt(model, folder, precision)
        except IcnlmError as error:
            if name == "tensorrt":
                raise without_tensorrt(error) from error
            reason = f"TensorRT cannot run: {error}"
        else:
            return backend, "TensorRT and a GPU are present" if name == "auto" else reason
    cpu = OnnxRuntimeBackend(model.network)
    prove(cpu, model, "fp32")
    return cpu, reason


@explained("start")
def open_tensorrt(model: Model, folder: Path, precision: str, rebuild: bool = False) -> Backend:
    try:
        from icnlm_ros.backends import tensorrt_engine
    except (ImportError, OSError) as error:  # also raised for a missing libnvinfer
        raise IcnlmError(
            f"TensorRT is not installed ({one_line(error)}); install the [tensorrt] extra"
        ) from error
    return tensorrt_engine.open_engine(model, folder, precision, rebuild)


def without_tensorrt(error: IcnlmError) -> IcnlmError:
    """Add to a TensorRT error the advice that the onnxruntime backend needs no TensorRT."""
    return IcnlmError(f"{error}; the onnxruntime backend runs the model without TensorRT")
