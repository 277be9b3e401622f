"""The ONNX graph with its convolutions and dense layers in FP16.

The input, the outputs and the statistics over whole images stay in FP32, where sums of squared
pixel values would overflow half precision.
"""

import onnx
from onnx import TensorProto, helper, numpy_helper

from icnlm_ros.backends.onnx_graph import rebuilt

_HALF = {"Conv", "Gemm"}
_FOLLOW_INPUT = {"Relu", "Flatten"}


def to_half_precision(onnx_graph: bytes) -> bytes:
    """The same network, with a cast wherever a tensor passes between the two precisions."""
    model = onnx.load_from_string(onnx_graph)
    graph = model.graph
    weights = {weight.name: weight for weight in graph.initializer}
    singles = {name for name, each in weights.items() if each.data_type == TensorProto.FLOAT}
    nodes: list[onnx.NodeProto] = []
    halves: set[str] = set()  # tensors whose FP16 twin exists, named by _twin

    for node in graph.node:
        # An adopted graph may have layers of another type, or weights that it computes.
        is_layer = node.op_type in _HALF and node.input[1] in singles
        if is_layer or (node.op_type in _FOLLOW_INPUT and node.input[0] in halves):
            for name in sorted(set(filter(None, node.input)) - halves):
                if name in weights:
                    half = numpy_helper.to_array(weights[name]).astype("float16")
                    graph.initializer.append(numpy_helper.from_array(half, _twin(name)))
                else:
                    nodes.append(_cast(name, _twin(name), TensorProto.FLOAT16))
            (output,) = node.output
            halves.update([*node.input, output])
            node.input[:] = [name and _twin(name) for name in node.input]
            node.output[:] = [_twin(output)]
            nodes += [node, _cast(_twin(output), output, TensorProto.FLOAT)]
        else:
            nodes.append(node)

    # Drop the casts and the FP32 weights that nothing reads.
    by_name = sorted(graph.initializer, key=lambda weight: weight.name)
    return bytes(rebuilt(model, nodes, by_name, graph.output).SerializeToString())


def _twin(name: str) -> str:
    return f"{name}.fp16"


def _cast(source: str, target: str, element_type: int) -> onnx.NodeProto:
    return helper.make_node("Cast", [source], [target], name=f"cast.{target}", to=element_type)
