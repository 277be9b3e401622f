"""Constant folding: tensors that do not depend on the pixels are stored as weights.

The input's size is fixed, so nearly all shapes are constants too. TensorRT then has no shape to
infer, and gets as weights the inputs that its parser accepts in no other form.
"""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from icnlm_ros.backends.dependence import varying_tensors
from icnlm_ros.backends.onnx_graph import evaluate, reads, rebuilt, rename
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError

_MOST_BYTES = 2**30  # of new weights; an ONNX file holds twice that in all


def has_constant_parts(model: onnx.ModelProto) -> bool:
    """Return whether the graph computes a tensor or picks a branch alike for every frame."""
    varying = varying_tensors(model)
    return any(
        _is_constant_if(node, varying) or (varying.isdisjoint(node.output) and not _is_weight(node))
        for node in model.graph.node
    )


def fold_constants(model: onnx.ModelProto) -> onnx.ModelProto:
    """Return a copy of the model with constants as weights, and with constant Ifs inlined."""
    graph, varying = model.graph, varying_tensors(model)
    nodes = [node for node in graph.node if varying.intersection(node.output)]
    read = {name for node in nodes for name in reads(node)} | {each.name for each in graph.output}
    read -= varying
    names = [name for node in graph.node for name in node.output if name in read]
    weights = [numpy_helper.from_array(each, name) for name, each in _values(model, names).items()]
    model = rebuilt(model, nodes, weights)
    if not any(_is_constant_if(node, varying) for node in nodes):
        return model
    stored, inlined = {each.name: each for each in model.graph.initializer}, []
    for node in nodes:
        if _is_constant_if(node, varying):
            branch = _branch(node, bool(numpy_helper.to_array(stored[node.input[0]]).item()))
            inlined += branch.node
            model.graph.initializer.extend(branch.initializer)
        else:
            inlined.append(node)
    return fold_constants(rebuilt(model, inlined))


def _is_weight(node: onnx.NodeProto) -> bool:
    return node.op_type == "Constant" and node.attribute[0].HasField("t")


def _is_constant_if(node: onnx.NodeProto, varying: set[str]) -> bool:
    return node.op_type == "If" and node.input[0] not in varying


def _values(model: onnx.ModelProto, names: list[str]) -> dict[str, Array]:
    if not names:
        return {}
    image = model.graph.input[0].type.tensor_type
    shape = [axis.dim_value or 1 for axis in image.shape.dim]
    frame = np.zeros(shape, helper.tensor_dtype_to_np_dtype(image.elem_type))
    values = evaluate(rebuilt(model, outputs=names), frame)
    for name, each in values.items():
        if not isinstance(each, np.ndarray):
            raise IcnlmError(f"{name} is no tensor")
    if sum(each.nbytes for each in values.values()) > _MOST_BYTES:
        raise IcnlmError("it would be too large")
    return values


def _branch(choice: onnx.NodeProto, condition: bool) -> onnx.GraphProto:
    """Return the branch that an If takes, with unique tensor names and the If's own outputs."""
    branch, wanted = onnx.GraphProto(), "then_branch" if condition else "else_branch"
    branch.CopyFrom(next(each.g for each in choice.attribute if each.name == wanted))
    own = {weight.name for weight in branch.initializer}
    own.update(name for node in branch.node for name in node.output if name)
    prefix = f"{choice.output[0]}/"
    rename(branch, lambda name: prefix + name if name in own else name, prefix)
    for result, name in zip(branch.output, choice.output, strict=True):
        branch.node.append(helper.make_node("Identity", [result.name], [name]))
    return branch
