"""Converting a graph's uint8 tensors to floats, since TensorRT has no uint8 inside a graph."""

import numpy as np
import onnx
from onnx import TensorProto, numpy_helper

from icnlm_ros.backends.constant_folding import fold_constants
from icnlm_ros.backends.onnx_graph import rebuilt
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.network.adoption.editing import Builder, tensor_types

# These only move or compare values, so they do the same for floats. Sums would wrap around.
_MOVING = (
    "Concat DepthToSpace Equal Expand Flatten Gather GatherElements GatherND Greater "
    "GreaterOrEqual Identity Less LessOrEqual Max MaxPool Min Clip Pad ReduceMax ReduceMin Reshape "
    "Slice SpaceToDepth Split Squeeze Tile Transpose Unsqueeze Where"
)
_TRUNCATING = ("Cast", "Resize")


def uint8_to_float(model: onnx.ModelProto) -> onnx.ModelProto:
    model = fold_constants(model)
    tensors, build = uint8_tensors(model), Builder("icnlm.uint8/")
    for weight in model.graph.initializer:
        if weight.name in tensors:
            values = numpy_helper.to_array(weight).astype(np.float32)
            weight.CopyFrom(numpy_helper.from_array(values, weight.name))
    if model.graph.input[0].name in tensors:
        model.graph.input[0].type.tensor_type.elem_type = TensorProto.FLOAT
    for node in model.graph.node:
        touches = tensors.intersection([*node.input, *node.output])
        if touches and node.op_type not in (*_MOVING.split(), *_TRUNCATING):
            raise IcnlmError(f"{node.op_type} computes with them")
        build.nodes.append(node)
        if node.op_type in _TRUNCATING and (name := node.output[0]) in tensors:
            node.output[0] = f"{build.prefix}{name}"
            for attribute in node.attribute:
                if attribute.name == "to":
                    attribute.i = TensorProto.FLOAT
            build("Floor", node.output[0], name=name)
    return rebuilt(model, build.nodes, build.weights)


def uint8_tensors(model: onnx.ModelProto) -> set[str]:
    types = tensor_types(model).items()
    return {name for name, kind in types if kind.tensor_type.elem_type == TensorProto.UINT8}
