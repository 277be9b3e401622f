"""Finding which of a graph's tensors, and which of their shapes, can change between frames."""

import functools
from collections.abc import Iterator

import onnx
from onnx import shape_inference

from icnlm_ros.backends.onnx_graph import all_nodes, reads, subgraphs

SHAPE_OPERATORS = ("Shape", "Size")
_RANDOM = ("Random", "Bernoulli", "Multinomial")  # prefixes of operator names
# For each operator, the inputs whose values decide the shape of its output.
_SIZING_INPUTS = {
    **dict.fromkeys(("ConstantOfShape", "NonMaxSuppression", "NonZero"), slice(None)),
    **dict.fromkeys(("Range", "Unique"), slice(None)),
    **dict.fromkeys(("Compress", "Expand", "Reshape", "Resize", "Slice", "Split"), slice(1, None)),
    **dict.fromkeys(("Squeeze", "Tile", "TopK", "Unsqueeze", "Upsample"), slice(1, None)),
    **dict.fromkeys(("AffineGrid", "CenterCropPad", "Col2Im", "SplitToSequence"), slice(1, None)),
    "OneHot": slice(1, 2),
    "Pad": slice(1, None, 2),
}


def varying_tensors(model: onnx.ModelProto) -> set[str]:
    """Return the names of the tensors that depend on the pixels or on random numbers."""
    return {model.graph.input[0].name}.union(*(node.output for node, _ in _varying(model))) - {""}


def sized_by_the_image(model: onnx.ModelProto) -> set[str]:
    """Return the operators whose output shape depends on the pixels."""
    return {node.op_type for node, is_sized in _varying(model) if is_sized}


def _varying(model: onnx.ModelProto) -> Iterator[tuple[onnx.NodeProto, bool]]:
    """Yield each node whose outputs vary, and whether that node makes their shape vary."""
    varying, dynamic = {model.graph.input[0].name}, set[str]()
    static = functools.cache(lambda: _of_static_shape(model))
    for node in model.graph.node:
        sources = dynamic if node.op_type in SHAPE_OPERATORS else varying
        if sources.isdisjoint(reads(node)) and not _is_random(node):
            continue
        outputs = set(filter(None, node.output))
        is_sized = not varying.isdisjoint(_sizing_inputs(node))
        # A subgraph's output shapes count as varying unless shape inference shows them static.
        if is_sized or any(subgraphs(node)) or dynamic.intersection(node.input):
            dynamic |= outputs - static()
        varying |= outputs
        yield node, is_sized and not dynamic.isdisjoint(outputs)


def _sizing_inputs(node: onnx.NodeProto) -> list[str]:
    places = slice(1, 2) if node.op_type.startswith("Reduce") else slice(0)
    return list(node.input[_SIZING_INPUTS.get(node.op_type, places)])


def _is_random(node: onnx.NodeProto) -> bool:
    inner = (each for graph in subgraphs(node) for each in all_nodes(graph))
    return any(each.op_type.startswith(_RANDOM) for each in (node, *inner))


def _of_static_shape(model: onnx.ModelProto) -> set[str]:
    graph = shape_inference.infer_shapes(model).graph
    tensors = {each.name: each.type.tensor_type for each in (*graph.value_info, *graph.output)}
    return {
        name
        for name, each in tensors.items()
        if each.HasField("shape") and all(axis.HasField("dim_value") for axis in each.shape.dim)
    }
