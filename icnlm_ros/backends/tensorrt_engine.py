"""Building TensorRT engines, and caching them beside the model folder."""

import hashlib
import logging
import os
import re
from pathlib import Path

import tensorrt as trt

from icnlm_ros.backends.base import explained
from icnlm_ros.backends.cuda_device import describe_gpu
from icnlm_ros.backends.proof import prove
from icnlm_ros.backends.tensorrt_runtime import TensorRtBackend, logger
from icnlm_ros.common.destinations import check_file
from icnlm_ros.common.files import atomic_file, read_if_intact
from icnlm_ros.errors import IcnlmError, needs_extra, one_line
from icnlm_ros.model.model import Model

_OLDEST_VERSION = (10, 3)
_DIGEST_BYTES = 32
_log = logging.getLogger(__name__)


def open_engine(model: Model, folder: Path, precision: str, rebuild: bool) -> TensorRtBackend:
    """Open the cached engine if it loads and reproduces the probes, or else build a new one.

    With ``rebuild`` the cache is not read, and failing to write it is an error.
    """
    if tuple(map(int, trt.__version__.split(".")[:2])) < _OLDEST_VERSION:
        raise IcnlmError(
            f"TensorRT {trt.__version__} is too old; install 10.3 or later, which on a Jetson "
            "takes JetPack 6.1"
        )
    path = engine_path(model, folder, precision)
    if rebuild:
        check_file(path, "copy the model into a folder that can be written")
    elif os.path.isfile(path):  # unlike Path.is_file, false in a folder that cannot be read
        try:
            return _proven(_read(path), model, precision)
        except (IcnlmError, OSError) as error:
            _log.warning("%s: %s", path, one_line(error))
    _log.info("building a %s engine, which can take minutes", precision)
    plan = _build(model.network, precision)
    backend = _proven(plan, model, precision)
    try:
        with atomic_file(path) as stream:
            stream.write(hashlib.sha256(plan).digest() + plan)
    except OSError as error:
        problem = f"{path.parent}: cannot keep the engine ({error.strerror}); make it writable"
        if rebuild:
            backend.close()
            raise IcnlmError(problem) from error
        _log.warning("%s, or every start builds one", problem)
    else:
        _log.info("the engine gives the model's stored outputs, and is kept at %s", path)
    return backend


def engine_path(model: Model, folder: Path, precision: str) -> Path:
    """Return the cache file for this network, TensorRT version, GPU and precision."""
    network = hashlib.sha256(model.network).hexdigest()[:16]
    key = re.sub(r"[^\w.]+", "-", f"{network} trt{trt.__version__} {describe_gpu()} {precision}")
    folder = folder.resolve()
    return folder.with_name(f"{folder.name}.engines") / f"{key}.engine"


def _read(path: Path) -> bytes:
    """Read the plan and verify its checksum, since TensorRT may crash on a damaged one."""
    with path.open("rb") as stream:
        plan = read_if_intact(stream, stream.read(_DIGEST_BYTES).hex())
    if plan is None:
        raise IcnlmError("the engine file is damaged")
    return plan


@explained("load the engine")
def _proven(plan: bytes, model: Model, precision: str) -> TensorRtBackend:
    backend = TensorRtBackend(plan)
    prove(backend, model, precision)
    return backend


def _folded(onnx_graph: bytes) -> bytes:
    """Fold the shape arithmetic in earlier releases' graphs, which TensorRT may leave dynamic."""
    try:
        import onnx

        from icnlm_ros.backends.constant_folding import fold_constants

        return bytes(fold_constants(onnx.load_from_string(onnx_graph)).SerializeToString())
    except Exception as error:  # onnx may be missing; TensorRT often manages without this
        _log.info("the network goes to TensorRT with its constants unfolded: %s", one_line(error))
        return onnx_graph


@explained("build the engine")
def _build(onnx_graph: bytes, precision: str) -> bytes:
    """Build a strongly typed engine, whose graph sets the precision: version 11 has no flag."""
    onnx_graph = _folded(onnx_graph)
    if precision == "fp16":
        with needs_extra("tensorrt", "an FP16 engine"):
            from icnlm_ros.backends.half_precision import to_half_precision
        onnx_graph = to_half_precision(onnx_graph)
    try:
        builder = trt.Builder(logger())
    except TypeError as error:  # how the bindings report a null builder
        raise IcnlmError(
            "TensorRT cannot start; if it is built for a newer CUDA than the driver's, update the "
            "driver or install tensorrt-cu12"
        ) from error
    network = builder.create_network(1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    config = builder.create_builder_config()
    if network is None or config is None:
        raise IcnlmError("TensorRT cannot create a network; its log above has the cause")
    parser = trt.OnnxParser(network, logger())
    if not parser.parse(onnx_graph):
        errors = "; ".join(parser.get_error(index).desc() for index in range(parser.num_errors))
        raise IcnlmError(f"TensorRT cannot parse the network: {' '.join(errors.split())}")
    config.clear_flag(trt.BuilderFlag.TF32)  # on by default, and too coarse for the FP32 proof
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise IcnlmError("TensorRT cannot build the engine; its log above has the cause")
    return bytes(plan)
