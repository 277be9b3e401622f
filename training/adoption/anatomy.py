"""Where a foreign graph takes its image, and holds its steering and its features."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper

from icnlm_ros.backends.onnx_graph import needed_for, reads
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.training.adoption.graph_file import check_tensor_sizes

MAX_INPUT_PIXELS = 2**20
MAX_FEATURES = 4096
_INPUT_TYPES = (TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.DOUBLE, TensorProto.UINT8)
_LINEAR = ("Gemm", "MatMul", "MatMulInteger", "Conv", "ConvInteger")
_OF_THE_SHAPE_ALONE = ("Shape", "Size")
_FEWEST_CHANNELS = 4  # of a convolution that can describe a scene


class ImageInput(NamedTuple):
    name: str
    element_type: int
    channels_last: bool
    channels: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """For one frame."""
        size = (self.height, self.width)
        return (1, *size, self.channels) if self.channels_last else (1, self.channels, *size)

    def describe(self) -> str:
        kind = helper.tensor_dtype_to_np_dtype(self.element_type)
        return f"{self.width}x{self.height}, {'NHWC' if self.channels_last else 'NCHW'}, {kind}"


class Anatomy(NamedTuple):
    """``shapes`` has those of all tensors that are named here, for one frame."""

    image: ImageInput
    output: str
    place: int  # of the steering among the output's values
    features: list[str]
    convolutions: list[str]  # their outputs, in order
    shapes: dict[str, tuple[int, ...]]

    @property
    def feature_count(self) -> int:
        return sum(math.prod(self.shapes[name]) for name in self.features)


def examine(model: onnx.ModelProto, steering_output: str | None, features: str | None) -> Anatomy:
    """The last two are the user's choices, if any. Errors do not name the file."""
    graph, image = model.graph, _find_input(model.graph)
    outputs = [each.name for each in graph.output]
    shapes = _measure(model, image, outputs)
    output, index = _choose_output({n: math.prod(shapes[n]) for n in outputs}, steering_output)
    varying = _depending_on(image.name, graph.node)
    if output not in varying:
        raise IcnlmError(f"its output {output} does not depend on the image; name another")
    nodes = needed_for([output], graph.node)[0]
    if features is None:
        hidden = _last_linear_inputs(output, nodes, varying)
    elif features in varying:
        hidden = [features]
    else:
        linear = [node.input[0] for node in nodes if node.op_type in _LINEAR]
        raise IcnlmError(
            f"computes no tensor {features!r} from the image; its last linear layers take "
            + ", ".join(linear[-5:])
        )
    convolutions = [node.output[0] for node in nodes if node.op_type == "Conv"]
    shapes |= _measure(model, image, [*hidden, *convolutions])
    convolutions = [
        name
        for name in convolutions
        if name in varying and len(shapes[name]) == 4 and shapes[name][1] >= _FEWEST_CHANNELS
    ]
    anatomy = Anatomy(image, output, index, hidden, convolutions, shapes)
    if anatomy.feature_count > MAX_FEATURES:
        raise IcnlmError(
            f"{', '.join(hidden)} has {anatomy.feature_count:,} features, over the limit of "
            f"{MAX_FEATURES:,}; name a smaller tensor, or the output, as --features"
        )
    return anatomy


def _find_input(graph: onnx.GraphProto) -> ImageInput:
    """Older exporters list the weights among the inputs."""
    weights = {weight.name for weight in graph.initializer}
    inputs = [each for each in graph.input if each.name not in weights]
    if len(inputs) != 1:
        raise IcnlmError(
            f"has {len(inputs)} inputs ({', '.join(each.name for each in inputs)}), and only a "
            "network of one image can be adopted; export it with the others fixed"
        )
    name, tensor = inputs[0].name, inputs[0].type.tensor_type
    sizes = [max(axis.dim_value, 0) for axis in tensor.shape.dim]
    shown = f"its input {name} has the shape ({', '.join(str(size or '?') for size in sizes)})"
    if len(sizes) != 4 or not {sizes[1], sizes[3]} & {1, 3}:
        raise IcnlmError(f"{shown}; it must be one image of 1 or 3 channels, as NCHW or NHWC")
    if sizes[0] > 1 or not all(sizes[1:]):
        raise IcnlmError(f"{shown}; export it with a fixed size, and a batch that is 1 or free")
    if tensor.elem_type not in _INPUT_TYPES:
        kind = TensorProto.DataType.Name(tensor.elem_type).lower()
        raise IcnlmError(f"its input {name} is {kind}; export it to take floats or uint8")
    last = sizes[1] not in (1, 3)
    channels, height, width = (sizes[3], *sizes[1:3]) if last else sizes[1:]
    if height * width > MAX_INPUT_PIXELS:
        raise IcnlmError(
            f"{shown}, over the limit of {MAX_INPUT_PIXELS:,} pixels; export it without its own "
            "resize, and use --crop"
        )
    return ImageInput(name, tensor.elem_type, last, channels, height, width)


def _measure(
    model: onnx.ModelProto, image: ImageInput, names: Sequence[str]
) -> dict[str, tuple[int, ...]]:
    """By running the graph, since shape inference often gives up."""
    names = list(dict.fromkeys(names))
    nodes, needed = needed_for(names, model.graph.node)
    graph = helper.make_graph(
        nodes,
        "measured",
        [helper.make_tensor_value_info(image.name, image.element_type, image.shape)],
        [helper.make_empty_tensor_value_info(name) for name in names],
        [weight for weight in model.graph.initializer if weight.name in needed],
    )
    probe = helper.make_model(
        graph, opset_imports=model.opset_import, ir_version=max(model.ir_version, 4)
    )
    check_tensor_sizes(probe)
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    blank = np.zeros(image.shape, helper.tensor_dtype_to_np_dtype(image.element_type))
    try:
        session = onnxruntime.InferenceSession(
            probe.SerializeToString(), options, ["CPUExecutionProvider"]
        )
        results = session.run(names, {image.name: blank})
        return {name: values.shape for name, values in zip(names, results, strict=True)}
    except Exception as error:  # its exceptions share no narrower base
        raise IcnlmError(
            f"ONNX Runtime cannot run it ({one_line(error)}); export it with opset 17"
        ) from error


def _choose_output(sizes: dict[str, int], given: str | None) -> tuple[str, int]:
    """A name may hold a colon itself, as TensorFlow's do."""
    choices = {
        name if size == 1 else f"{name}:{index}": (name, index)
        for name, size in sizes.items()
        for index in range(min(size, MAX_FEATURES))
    }
    if given is None and len(choices) == 1:
        return next(iter(choices.values()))
    if given in choices:
        return choices[given]
    if given is not None and given.isdecimal() and int(given) < len(choices):
        return list(choices.values())[int(given)]
    problem = f"gives {len(choices)} values" if given is None else f"has no output {given!r}"
    listed = ", ".join(list(choices)[:8]) + (", ..." if len(choices) > 8 else "")
    raise IcnlmError(f"{problem}; name the steering with --steering-output, from {listed}")


def _depending_on(source: str, nodes: Sequence[onnx.NodeProto]) -> set[str]:
    varying = {source}
    for node in nodes:
        if node.op_type not in _OF_THE_SHAPE_ALONE and varying.intersection(reads(node)):
            varying.update(filter(None, node.output))
    return varying


def _last_linear_inputs(
    output: str, nodes: Sequence[onnx.NodeProto], varying: set[str]
) -> list[str]:
    """Back from the output, past its activation and scaling. Several heads may lead to it."""
    waiting, found = {output}, dict[str, None]()
    for node in reversed(nodes):
        if waiting.intersection(node.output):
            sources = [name for name in reads(node) if name in varying]
            if node.op_type in _LINEAR and len(sources) == 1:
                found[sources[0]] = None
            elif node.op_type not in _OF_THE_SHAPE_ALONE:
                waiting.update(sources)
    if not found:
        raise IcnlmError("has no linear layer before its output; name a tensor with --features")
    return list(found)
