"""Running and rewriting the parts of a foreign graph."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper, shape_inference

from icnlm_ros.backends.onnx_graph import all_graphs, all_nodes, evaluate, rebuilt
from icnlm_ros.common.units import Array
from icnlm_ros.training.network.adoption.graph_file import check_tensor_sizes

_OLDEST_IR = 4  # the first in which weights need not be inputs


class Builder:
    """Collects nodes and weights. The names that it generates start with ``prefix``."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[onnx.TensorProto] = []

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """Add a node and return its output's name. Each input is a tensor's name or a constant."""
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        name = name or f"{self.prefix}{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], f"{name}_node", **attributes))
        return name

    def row(self, tensor: str) -> str:
        """Cast and reshape a tensor to float32 (1, n)."""
        return self("Reshape", self("Cast", tensor, to=TensorProto.FLOAT), [1, -1])

    def constant(self, values: Any) -> str:
        """Add a weight as int64 or float32, and return its name."""
        array = np.asarray(values)
        return self.weight(array.astype(np.int64 if array.dtype.kind == "i" else np.float32))

    def weight(self, array: Array, name: str = "") -> str:
        name = name or f"{self.prefix}constant_{len(self.weights)}"
        self.weights.append(numpy_helper.from_array(array, name))
        return name


def declare_opset(model: onnx.ModelProto, opset: int) -> onnx.ModelProto:
    """Declare only this standard opset, and the oldest IR version that has it, in place."""
    del model.opset_import[:]
    model.opset_import.add(domain="", version=opset)
    model.ir_version = max(helper.find_min_ir_version_for(model.opset_import), _OLDEST_IR)
    return model


def output_names(model: onnx.ModelProto) -> list[str]:
    return [each.name for each in model.graph.output]


def input_type(model: onnx.ModelProto) -> int:
    return model.graph.input[0].type.tensor_type.elem_type


def compute(model: onnx.ModelProto, names: Iterable[str], image: Array) -> dict[str, Array]:
    """Compute the named tensors for these images, which are cast to the input's type."""
    if not (names := list(names)):
        return {}
    kind = input_type(model)
    declared = helper.make_tensor_value_info(model.graph.input[0].name, kind, image.shape)
    probe = rebuilt(model, image=declared, outputs=names)
    check_tensor_sizes(probe)
    return evaluate(probe, image.astype(helper.tensor_dtype_to_np_dtype(kind), copy=False))


def stored_tensors(model: onnx.ModelProto) -> dict[str, onnx.TensorProto]:
    """Return the weights and the values of Constant nodes by name, including those of subgraphs."""
    stored = {each.name: each for graph in all_graphs(model.graph) for each in graph.initializer}
    for node in (each for each in all_nodes(model.graph) if each.op_type == "Constant"):
        if (value := node.attribute[0]).HasField("t"):
            stored[node.output[0]] = value.t
        elif value.name.startswith(("value_int", "value_float")):
            numbers = np.array(helper.get_attribute_value(value))
            stored[node.output[0]] = numpy_helper.from_array(numbers)
    return stored


def tensor_types(model: onnx.ModelProto) -> dict[str, onnx.TypeProto]:
    """Return each tensor's type where it can be inferred, including those of subgraphs."""
    types: dict[str, onnx.TypeProto] = {}
    for graph in all_graphs(shape_inference.infer_shapes(model).graph):
        types |= {each.name: each.type for each in (*graph.input, *graph.output, *graph.value_info)}
        for weight in graph.initializer:
            types[weight.name] = helper.make_tensor_type_proto(weight.data_type, weight.dims)
    return types


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {each.name: helper.get_attribute_value(each) for each in node.attribute}
