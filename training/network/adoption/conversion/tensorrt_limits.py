"""The limits of TensorRT 10.3, according to the operator table and the parser of onnx-tensorrt.

A graph within these limits may still fail to build; only `icnlm engine` shows that.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import onnx
from onnx import TensorProto, defs, numpy_helper

from icnlm_ros.backends.onnx_graph import all_nodes, subgraphs
from icnlm_ros.common.units import Array
from icnlm_ros.training.network.adoption.editing import attributes, stored_tensors, tensor_types

_OPSET = 20
_UNSUPPORTED = (
    "AffineGrid Bernoulli BitShift BitwiseAnd BitwiseNot BitwiseOr BitwiseXor BlackmanWindow "
    "CenterCropPad Col2Im Compress ConcatFromSequence ConvInteger DFT Det DynamicQuantizeLinear "
    "HammingWindow HannWindow ImageDecoder MatMulInteger MaxRoiPool MaxUnpool MelWeightMatrix "
    "Multinomial NegativeLogLikelihoodLoss Optional OptionalGetElement OptionalHasElement "
    "QLinearConv QLinearMatMul RegexFullMatch STFT SequenceAt SequenceConstruct SequenceEmpty "
    "SequenceErase SequenceInsert SequenceLength SequenceMap SoftmaxCrossEntropyLoss "
    "SplitToSequence StringConcat StringNormalizer StringSplit TfIdfVectorizer Unique"
)
_TYPES = "float double float16 bfloat16 float8e4m3fn int4 int8 int32 int64 bool undefined"
_REFUSED_TYPES = {  # of any input, beside those that no operator takes
    **dict.fromkeys(("Einsum", "Gemm", "MatMul", "Pow", "PRelu"), ("int32", "int64")),
    **dict.fromkeys(("DepthToSpace", "GridSample", "Resize", "SpaceToDepth"), ("bool",)),
    **dict.fromkeys(("ReduceMax", "ReduceMin"), ("bool",)),
    "Relu": ("int32",),
}
_MOST_AXES = 8
_RANKS = {  # of the first input
    **dict.fromkeys(("AveragePool", "Conv", "ConvTranspose", "LpPool", "MaxPool"), (3, 4, 5)),
    "DeformConv": (3, 4),
    "GridSample": (4,),
}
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
    ("ScatterND", "reduction"): (),  # not even "none"
    ("TopK", "sorted"): (1,),
}
_ONE_OUTPUT = ("MaxPool", "LayerNormalization")
_STORED_INPUT = {  # inputs that must be weights, as must every Reduce's axes
    "CumSum": (1, "axes"),
    "Dropout": (2, "training_mode"),
    "OneHot": (1, "depth"),
    "Pad": (3, "axes"),
    "Squeeze": (1, "axes"),
    "Unsqueeze": (1, "axes"),
}
_TOO_LARGE_K = 3840
_RESIZED_AXES = {b"linear": 3, b"cubic": 2}  # counted from the last


def rejected(model: onnx.ModelProto) -> list[str]:
    """Return each operator that TensorRT rejects, followed by the reason."""
    types, stored = tensor_types(model), stored_tensors(model)
    found = set()
    for proto in all_nodes(model.graph):
        operator, node = proto.op_type, _Node(proto, attributes(proto), types, stored)
        if operator in _UNSUPPORTED.split() or not defs.has(operator, _OPSET):
            found.add(operator)
        else:
            faults = *_tensors(node), *_attributes(node), *_own_limits(node)
            found.update(f"{operator} {fault}" for fault in faults)
    return sorted(found)


class _Node(NamedTuple):
    """A node, and what is known of its tensors before the graph runs."""

    proto: onnx.NodeProto
    attributes: dict[str, Any]
    types: dict[str, onnx.TypeProto]
    stored: dict[str, onnx.TensorProto]

    def input(self, place: int) -> str:
        """Return the name of an input, or an empty string if it is absent."""
        return "".join(self.proto.input[place : place + 1])

    def value(self, place: int) -> Array | None:
        stored = self.stored.get(self.input(place))
        return None if stored is None else numpy_helper.to_array(stored)

    def kind(self, name: str) -> str:
        tensor = self.types.get(name, onnx.TypeProto()).tensor_type
        return str(TensorProto.DataType.Name(tensor.elem_type)).lower()

    def shape(self, name: str) -> list[int] | None:
        """Return a tensor's shape, with 0 for an unknown length, or None for an unknown rank."""
        tensor = self.types.get(name, onnx.TypeProto()).tensor_type
        return [axis.dim_value for axis in tensor.shape.dim] if tensor.HasField("shape") else None


def _tensors(node: _Node) -> Iterator[str]:
    for name in (*node.proto.input, *node.proto.output):
        kind = node.kind(name)
        if kind not in _TYPES.split() or kind in _REFUSED_TYPES.get(node.proto.op_type, ()):
            yield f"on {kind}"
        if (rank := len(node.shape(name) or ())) > _MOST_AXES:
            yield f"on {rank} axes"
    first = node.shape(node.input(0))
    if first and node.proto.op_type in _RANKS and len(first) not in _RANKS[node.proto.op_type]:
        yield f"on {len(first)} axes"
    if node.proto.op_type in _ONE_OUTPUT and any(node.proto.output[1:]):
        yield "with several outputs"


def _attributes(node: _Node) -> Iterator[str]:
    for name, value in node.attributes.items():
        is_dilated = (
            name == "dilations" and node.proto.op_type.endswith("Pool") and set(value) - {1}
        )
        if is_dilated or value not in _ALLOWED_VALUES.get((node.proto.op_type, name), (value,)):
            yield f"with this {name}"


def _own_limits(node: _Node) -> Iterator[str]:
    """Check the limits that only one operator, or one family of operators, has."""
    operator, given = node.proto.op_type, node.attributes.get
    if stored := (1, "axes") if operator.startswith("Reduce") else _STORED_INPUT.get(operator):
        place, what = stored
        if node.input(place) and node.value(place) is None:
            yield f"with computed {what}"
    match operator:
        case "DeformConv" if not _has_equal_halves(given("pads", [])):
            yield "with uneven pads"
        case "DequantizeLinear" | "QuantizeLinear":
            if (zero := node.value(2)) is not None and zero.any():
                yield "with a zero point"
        case "Einsum":
            yield from _einsum(node.attributes["equation"].decode())
        case "GRU" | "LSTM" | "RNN" if given("direction") == b"bidirectional":
            lists = (v for name, v in node.attributes.items() if name.startswith("activation"))
            if not all(map(_has_equal_halves, lists)):
                yield "with other activations in each direction"
        case "If" if node.value(0) is None:  # of a constant If, the parser reads only one branch
            yield from _branches(node)
        case "Resize" | "Upsample":
            yield from _resize(node)
        case "Slice" if node.input(1) and not node.input(3):
            # Without axes it needs a bound for every axis, unless all bounds are int32.
            data, starts = node.shape(node.input(0)), node.shape(node.input(1))
            is_short = data and starts and 0 < starts[0] < len(data)
            if node.input(4) or (is_short and node.kind(node.input(1)) != "int32"):
                yield "without axes"
        case "TopK" if (k := given("k", node.value(1))) is not None and k >= _TOO_LARGE_K:
            yield f"with a K of {_TOO_LARGE_K} or more"


def _branches(node: _Node) -> Iterator[str]:
    for pair in zip(*(graph.output for graph in subgraphs(node.proto)), strict=True):
        declared = [each.type.tensor_type for each in pair]
        shapes = [
            each.shape.dim if each.HasField("shape") else node.shape(output.name)
            for each, output in zip(declared, pair, strict=True)
        ]
        if len({len(shape) for shape in shapes if shape is not None}) > 1:
            yield "with branches of different rank"


def _einsum(equation: str) -> Iterator[str]:
    if equation != equation.lower():
        yield "with capital letters"
    for operand in equation.partition("->")[0].split(","):
        letters = list(filter(str.isalpha, operand))
        if len(set(letters)) < len(letters):
            yield "with a diagonal"


def _resize(node: _Node) -> Iterator[str]:
    given, mode = node.attributes.get, node.attributes.get("mode")
    is_legacy = given("coordinate_transformation_mode") == b"tf_half_pixel_for_nn"
    if is_legacy and given("nearest_mode") not in (None, b"round_prefer_floor"):
        yield "with this nearest_mode"
    before, after = (node.shape(name) or [] for name in (node.input(0), node.proto.output[0]))
    if mode in _RESIZED_AXES:
        lengths = list(zip(before, after, strict=False))[: -_RESIZED_AXES[mode]]
        if any(old and new and old != new for old, new in lengths):
            yield f"in {mode.decode()} mode beyond the last {_RESIZED_AXES[mode]} axes"


def _has_equal_halves(values: list[object]) -> bool:
    return values[: len(values) // 2] == values[len(values) // 2 :]
