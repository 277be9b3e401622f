"""Lowering a graph to the newest opset that every supported ONNX Runtime loads."""

from typing import Any

import onnx
from onnx import checker, defs, helper, inliner, shape_inference, version_converter

from icnlm_ros.backends.constant_folding import fold_constants
from icnlm_ros.backends.onnx_graph import rebuilt
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.training.network.adoption.conversion.obstacles import NEWEST_OPSET
from icnlm_ros.training.network.adoption.editing import declare_opset, output_names, tensor_types
from icnlm_ros.training.network.adoption.graph_file import opset_of

_DOMAIN = "icnlm.definitions"
_REDEFINED = {"GroupNormalization": 21}  # the opset in which its meaning changed


def lower_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    try:
        lowered = version_converter.convert_version(_expanded(model), NEWEST_OPSET)
    except (
        RuntimeError,
        version_converter.ConvertError,
        checker.ValidationError,
        shape_inference.InferenceError,
    ) as error:
        raise IcnlmError(one_line(error).rpartition("failed: ")[2]) from error
    return declare_opset(rebuilt(lowered, outputs=output_names(model)), NEWEST_OPSET)


def _expanded(original: onnx.ModelProto) -> onnx.ModelProto:
    """Replace operators that are too new, such as Gelu, by the standard's definitions of them."""
    opset = opset_of(original)
    if not any(_is_too_new(node, opset) for node in original.graph.node):
        return original
    model, types = onnx.ModelProto(), tensor_types(original)
    model.CopyFrom(original)
    for index, node in enumerate(model.graph.node):
        if _is_too_new(node, opset):
            function = _definition(node, opset, types)
            function.domain = node.domain = _DOMAIN
            function.name = node.op_type = f"{node.op_type}_{index}"
            model.functions.append(function)
    model.opset_import.append(helper.make_opsetid(_DOMAIN, 1))
    # The definitions compute their axes, which TensorRT wants stored.
    return fold_constants(inliner.inline_local_functions(model))


def _is_too_new(node: onnx.NodeProto, opset: int) -> bool:
    if node.op_type in _REDEFINED:
        return opset >= _REDEFINED[node.op_type]
    return not defs.has(node.op_type, NEWEST_OPSET)


def _definition(
    node: onnx.NodeProto, opset: int, types: dict[str, onnx.TypeProto]
) -> onnx.FunctionProto:
    """Return the node's definition, and give the node the default attributes that it may need."""
    schema: Any = defs.get_schema(node.op_type, opset)  # its stubs leave out the definitions
    given = {each.name for each in node.attribute}
    for name, attribute in schema.attributes.items():
        if name not in given and attribute.default_value.name:
            node.attribute.append(attribute.default_value)
    if schema.has_function:
        body = schema.get_function_with_opset_version(opset)
    elif schema.has_context_dependent_function:
        inputs = [types.get(name, onnx.TypeProto()).SerializeToString() for name in node.input]
        body = schema.get_context_dependent_function(node.SerializeToString(), inputs)
    else:
        body = b""
    function = onnx.FunctionProto.FromString(body)
    if not function.node:
        raise IcnlmError(f"{node.op_type} has no older form")
    del function.opset_import[:]
    function.opset_import.append(helper.make_opsetid("", opset))
    return function
