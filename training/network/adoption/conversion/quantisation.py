"""Converting a quantised graph to floats.

The weights keep their quantised values, and the activations keep their limits, which often stand
for a ReLU. The activations are no longer rounded: two processors would round some of them
differently, and the vehicle would then fail the model's probes.
"""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, numpy_helper

from icnlm_ros.backends.constant_folding import fold_constants
from icnlm_ros.backends.onnx_graph import rebuilt
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.network.adoption.editing import Builder, attributes, stored_tensors

_WEIGHT_STEP = 1 / 256  # keeps the sums of a layer without scales within half precision


def is_quantised(model: onnx.ModelProto) -> bool:
    return any(node.op_type in _REWRITES for node in model.graph.node)


def dequantise(model: onnx.ModelProto) -> onnx.ModelProto:
    """Convert to floats. Each quantised tensor keeps its name and holds its values unrounded."""
    model = fold_constants(model)
    build = _Dequantiser(model)
    for node in model.graph.node:
        if rewrite := _REWRITES.get(node.op_type):
            build("Identity", rewrite(build, node), name=node.output[0])
        else:
            build.nodes.append(node)
    return fold_constants(rebuilt(model, build.nodes, build.weights))


class _Dequantiser(Builder):
    """Each public method adds the float form of one operator, and returns its output's name."""

    def __init__(self, model: onnx.ModelProto) -> None:
        super().__init__("icnlm.quantisation/")
        self._stored = stored_tensors(model)

    def quantize_linear(self, node: onnx.NodeProto) -> str:
        if attributes(node).get("output_dtype") and len(node.input) < 3:
            raise IcnlmError("it has activations without a zero point")
        return self._to_steps(self._float(node.input[0]), node, 1)

    def dequantize_linear(self, node: onnx.NodeProto) -> str:
        values = self._from_steps(node, 0)
        return self("Cast", values, to=self._stored[node.input[1]].data_type)

    def dynamic_quantize_linear(self, node: onnx.NodeProto) -> str:
        """Use a scale of 1 and a zero point of 0, since nothing is rounded or clipped."""
        _, scale, zero = node.output
        for name, value in ((scale, 1), (zero, 0)):
            self.weight(np.array(value, np.float32), name)
            self._stored[name] = self.weights[-1]
        return str(node.input[0])

    def linear_layer(self, node: onnx.NodeProto) -> str:
        scale = self._array(node, 4)
        weights = self._weights(node, 3, self._array(node, 5)) * self._per_output(node, scale)
        inputs: list[Any] = [self._from_steps(node, 0), weights]
        if len(node.input) > 8 and node.input[8]:
            inputs.append(self._array(node, 8) * self._array(node, 1).astype(float) * scale)
        operator = node.op_type.removeprefix("QLinear")
        return self._to_steps(self(operator, *inputs, **attributes(node)), node, 6)

    def integer_layer(self, node: onnx.NodeProto) -> str:
        values = self("Sub", self._float(node.input[0]), self._single(node, 2))
        weights = self._weights(node, 1, self._array(node, 3)) * _WEIGHT_STEP
        sums = self(node.op_type.removesuffix("Integer"), values, weights, **attributes(node))
        return self("Div", sums, _WEIGHT_STEP)

    def _to_steps(self, values: str, node: onnx.NodeProto, scale: int) -> str:
        """Add clip(values / s + zero), for the node's inputs s at ``scale`` and zero after it."""
        kind = self._array(node, scale + 1).dtype
        if kind.kind not in "iu":
            raise IcnlmError("its activations are not integers of 8 bits or more")
        steps = self("Div", values, self._single(node, scale))
        steps = self("Add", steps, self._single(node, scale + 1))
        limits = np.iinfo(kind)
        return self("Min", self("Max", steps, float(limits.min)), float(limits.max))

    def _from_steps(self, node: onnx.NodeProto, place: int) -> str:
        """Add (x - zero) * s, for the node's inputs x, s and zero from index ``place`` on."""
        steps = self("Sub", self._float(node.input[place]), self._single(node, place + 2))
        return self("Mul", steps, self._single(node, place + 1))

    def _weights(self, node: onnx.NodeProto, place: int, zero: Array) -> Array:
        return self._array(node, place).astype(np.float32) - self._per_output(node, zero)

    def _per_output(self, node: onnx.NodeProto, values: Array) -> Array:
        """Broadcast along the weights' output axis: the first of a Conv, the last of a MatMul."""
        if "Conv" not in node.op_type:
            return values
        weights = node.input[3 if node.op_type == "QLinearConv" else 1]
        return values.reshape(-1, *[1] * (len(self._stored[weights].dims) - 1))

    def _float(self, name: str) -> str:
        return self("Cast", name, to=TensorProto.FLOAT)

    def _single(self, node: onnx.NodeProto, place: int) -> float:
        if (values := self._array(node, place)).size != 1:
            raise IcnlmError("its activations have a scale for each channel")
        return float(values.item())

    def _array(self, node: onnx.NodeProto, place: int) -> Array:
        """Return a stored input, or 0 for an absent one, which can only be a zero point."""
        if place >= len(node.input) or not node.input[place]:
            return np.zeros((), np.uint8)
        if node.input[place] not in self._stored:
            raise IcnlmError(f"its {node.op_type} has weights or scales that depend on the image")
        return numpy_helper.to_array(self._stored[node.input[place]])


_REWRITES = {
    "QuantizeLinear": _Dequantiser.quantize_linear,
    "DequantizeLinear": _Dequantiser.dequantize_linear,
    "DynamicQuantizeLinear": _Dequantiser.dynamic_quantize_linear,
    "QLinearConv": _Dequantiser.linear_layer,
    "QLinearMatMul": _Dequantiser.linear_layer,
    "ConvInteger": _Dequantiser.integer_layer,
    "MatMulInteger": _Dequantiser.integer_layer,
}
