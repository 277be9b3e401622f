"""Converting an ONNX graph's convolutions and dense layers to FP16.

The input, the outputs and the statistics over whole images stay in FP32, since sums of squared
pixel values would overflow half precision.
"""

import onnx
from onnx import TensorProto, helper, numpy_helper

from icnlm_ros.backends.onnx_graph import rebuilt

_HALF = {"Conv", "Gemm"}
_FOLLOW_INPUT = {"Relu", "Flatten"}


def to_half_precision(onnx_graph: bytes) -> bytes:
    """Convert the layers, and add a cast wherever a tensor passes between the two precisions."""
    model = onnx.load_from_string(onnx_graph)
    graph = model.graph
    weights = {weight.name: weight for weight in graph.initializer}
    singles = {name for name, each in weights.items() if each.data_type == TensorProto.FLOAT}
    nodes: list[onnx.NodeProto] = []
    halves: set[str] = set()  # the tensors that already have an FP16 copy

    for node in graph.node:
        # An adopted graph may have layers of another type, or weights that it computes.
        is_layer = node.op_type in _HALF and node.input[1] in singles
        if is_layer or (node.op_type in _FOLLOW_INPUT and node.input[0] in halves):
            for name in sorted(set(filter(None, node.input)) - halves):
                if name in weights:
                    half = numpy_helper.to_array(weights[name]).astype("float16")
                    graph.initializer.append(numpy_helper.from_array(half, _fp16(name)))
                else:
                    nodes.append(_cast(name, _fp16(name), TensorProto.FLOAT16))
            (output,) = node.output
            halves.update([*node.input, output])
            node.input[:] = [name and _fp16(name) for name in node.input]
            node.output[:] = [_fp16(output)]
            nodes += [node, _cast(_fp16(output), output, TensorProto.FLOAT)]
        else:
            nodes.append(node)

    # Drop the casts and the FP32 weights that nothing reads.
    return bytes(rebuilt(model, nodes).SerializeToString())


def _fp16(name: str) -> str:
    return f"{name}.fp16"


def _cast(source: str, target: str, element_type: int) -> onnx.NodeProto:
    return helper.make_node("Cast", [source], [target], name=f"cast.{target}", to=element_type)
