"""What keeps a graph from loading on TensorRT 10.3 or on ONNX Runtime 1.16.

TensorRT's limits are those of onnx-tensorrt's operator table and parser. A graph without any
obstacle may still fail to build; only `icnlm engine` shows that.
"""

from collections.abc import Iterator

import onnx
from onnx import TensorProto, defs, numpy_helper

from icnlm_ros.backends.constant_folding import has_constant_parts
from icnlm_ros.backends.onnx_graph import all_graphs
from icnlm_ros.training.adoption.editing import (
    attributes,
    stored_tensors,
    tensor_types,
)
from icnlm_ros.training.adoption.graph_file import opset_of

NEWEST_OPSET = 19  # of ONNX Runtime 1.16
_NO_KERNEL = {"DeformConv"}  # in ONNX Runtime 1.16
_TENSORRT_OPSET = 20
_UNSUPPORTED = (
    "AffineGrid Bernoulli BitShift BitwiseAnd BitwiseNot BitwiseOr BitwiseXor BlackmanWindow "
    "CenterCropPad Col2Im Compress ConcatFromSequence ConvInteger DFT Det DynamicQuantizeLinear "
    "HammingWindow HannWindow ImageDecoder MatMulInteger MaxRoiPool MaxUnpool MelWeightMatrix "
    "Multinomial NegativeLogLikelihoodLoss Optional OptionalGetElement OptionalHasElement "
    "QLinearConv QLinearMatMul RegexFullMatch STFT SequenceAt SequenceConstruct SequenceEmpty "
    "SequenceErase SequenceInsert SequenceLength SequenceMap SoftmaxCrossEntropyLoss "
    "SplitToSequence StringConcat StringNormalizer StringSplit TfIdfVectorizer Unique"
)
_UNSUPPORTED_TYPES = ("UINT8", "UINT16", "UINT32", "UINT64", "INT16", "STRING")
_TRANSFORMATIONS = (
    b"half_pixel",
    b"pytorch_half_pixel",
    b"tf_half_pixel_for_nn",
    b"asymmetric",
    b"align_corners",
)
_ALLOWED_VALUES: dict[tuple[str, str], tuple[object, ...]] = {
    ("BatchNormalization", "training_mode"): (0,),
    ("LSTM", "input_forget"): (0,),
    ("LSTM", "layout"): (0,),
    ("LpPool", "p"): (1, 2),
    ("Resize", "antialias"): (0,),
    ("Resize", "coordinate_transformation_mode"): _TRANSFORMATIONS,
    ("Resize", "keep_aspect_ratio_policy"): (b"stretch",),
    ("ScatterND", "reduction"): (b"none",),
    ("TopK", "sorted"): (1,),
}
_ONE_OUTPUT = ("MaxPool", "LayerNormalization")
_AXES_INPUT = {"Squeeze": 1, "Unsqueeze": 1, "CumSum": 1, "Pad": 3}  # and every Reduce's second


def warnings(model: onnx.ModelProto) -> list[str]:
    """One for each backend that will refuse this graph."""
    found = []
    if rejected := _for_tensorrt(model):
        found.append(
            f"TensorRT 10.3 will reject the network's {', '.join(rejected)}; export it without "
            "that, or run it with backend:=onnxruntime"
        )
    lacking = sorted(_NO_KERNEL.intersection(node.op_type for node in _all_nodes(model)))
    if is_too_new(model):
        lacking.append(f"opset {opset_of(model)}")
    if lacking:
        found.append(
            f"ONNX Runtime 1.16 cannot load the network's {', '.join(lacking)}; install on the "
            "vehicle the version that adopted it, or export it with the operators of opset 17"
        )
    return found


def is_too_new(model: onnx.ModelProto) -> bool:
    return opset_of(model) > NEWEST_OPSET


def is_worth_folding(model: onnx.ModelProto) -> bool:
    """Any constant part is: TensorRT may reject it, or leave a shape open because of it."""
    return has_constant_parts(model)


def _for_tensorrt(model: onnx.ModelProto) -> list[str]:
    types, stored = tensor_types(model), stored_tensors(model)
    found = set(_computed_axes(model))
    for node in _all_nodes(model):
        found.update(_of_node(node, types))
        if node.op_type in ("QuantizeLinear", "DequantizeLinear"):
            zeros = (stored[name] for name in node.input[2:] if name in stored)
            if any(numpy_helper.to_array(zero).any() for zero in zeros):
                found.add(f"{node.op_type} with a zero point")
    return sorted(found)


def _of_node(node: onnx.NodeProto, types: dict[str, onnx.TypeProto]) -> Iterator[str]:
    operator = node.op_type
    if operator in _UNSUPPORTED.split() or not is_in_opset(operator, _TENSORRT_OPSET):
        yield operator
        return
    for name in filter(types.__contains__, (*node.input, *node.output)):
        kind = TensorProto.DataType.Name(types[name].tensor_type.elem_type)
        if kind in _UNSUPPORTED_TYPES:
            yield f"{operator} on {kind.lower()}"
    for name, value in attributes(node).items():
        is_dilated = name == "dilations" and operator.endswith("Pool") and set(value) - {1}
        allowed = _ALLOWED_VALUES.get((operator, name))
        if is_dilated or (allowed and value not in allowed):
            yield f"{operator} with this {name}"
    if operator in _ONE_OUTPUT and any(node.output[1:]):
        yield f"{operator} with several outputs"


def is_in_opset(operator: str, opset: int) -> bool:
    try:
        defs.get_schema(operator, opset)
    except defs.SchemaError:
        return False
    return True


def _computed_axes(model: onnx.ModelProto) -> Iterator[str]:
    nodes = model.graph.node
    computed = {name for node in nodes if node.op_type != "Constant" for name in node.output}
    for node in nodes:
        place = 1 if node.op_type.startswith("Reduce") else _AXES_INPUT.get(node.op_type)
        if place and computed.intersection(filter(None, node.input[place : place + 1])):
            yield f"{node.op_type} with computed axes"


def _all_nodes(model: onnx.ModelProto) -> Iterator[onnx.NodeProto]:
    return (node for graph in all_graphs(model.graph) for node in graph.node)
