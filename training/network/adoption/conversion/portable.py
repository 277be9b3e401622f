"""Applying the conversions in order. Each is kept only if the network still steers as it did."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import onnx

from icnlm_ros.backends.constant_folding import fold_constants, has_constant_parts
from icnlm_ros.backends.onnx_graph import rebuilt
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.training.fitting.network_outputs import run_graph
from icnlm_ros.training.network.adoption.conversion import obstacles
from icnlm_ros.training.network.adoption.conversion.opset import lower_opset
from icnlm_ros.training.network.adoption.conversion.quantisation import dequantise, is_quantised
from icnlm_ros.training.network.adoption.conversion.uint8 import uint8_tensors, uint8_to_float
from icnlm_ros.training.network.adoption.graph_file import MAX_BYTES
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.wrapper import wrap

_SAME = 0.01  # of the steering's spread over the frames, as a root mean square
_SAME_BUT_FOR_ROUNDING = 0.25
_log = logging.getLogger(__name__)


class _Conversion(NamedTuple):
    what: str
    is_needed: Callable[[onnx.ModelProto], object]
    convert: Callable[[onnx.ModelProto], onnx.ModelProto]
    tolerance: float = _SAME


_CONVERSIONS = (
    _Conversion("its quantised layers to floats", is_quantised, dequantise, _SAME_BUT_FOR_ROUNDING),
    _Conversion("its uint8 tensors to floats", uint8_tensors, uint8_to_float),
    _Conversion(f"it to opset {obstacles.NEWEST_OPSET}", obstacles.is_too_new, lower_opset),
    _Conversion("its constant parts to weights", has_constant_parts, fold_constants),
)


def make_portable(network: ForeignNetwork, images: Array) -> tuple[ForeignNetwork, list[str]]:
    """Convert the network where possible, and warn of each backend that will still refuse it."""
    # What only the other outputs need is pruned, so that it is no obstacle.
    outputs = filter(None, [network.steering.output, network.named_features])
    network = network.with_model(rebuilt(network.model, outputs=outputs))
    before = _steering(network, images)
    for what, is_needed, convert, tolerance in _CONVERSIONS:
        if not is_needed(network.model):
            continue
        try:
            if (model := convert(network.model)).ByteSize() > MAX_BYTES:
                raise IcnlmError("it would be too large")
            converted = network.with_model(model)
            after = _steering(converted, images)
            if (change := _change(before, after)) > tolerance:
                raise IcnlmError(f"its steering would change by {change:.0%} of its spread")
        except IcnlmError as error:
            _log.info("could not convert %s: %s", what, one_line(error))
        else:
            _log.info(
                "converted %s; its steering changed by %.2f%% of its spread", what, 100 * change
            )
            network, before = converted, after
    return network, obstacles.warnings(network.model)


def _steering(network: ForeignNetwork, images: Array) -> Array:
    backend = OnnxRuntimeBackend(wrap(network))
    return run_graph(backend, images)["features"][:, 0].astype(float)


def _change(before: Array, after: Array) -> float:
    spread = max(before.std(), 1e-3 * np.abs(before).max(), 1e-30)
    return float(np.sqrt(np.mean((after - before) ** 2)) / spread)
