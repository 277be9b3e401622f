"""Finding the tensors that hold a foreign graph's features and convolutions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import onnx

from icnlm_ros.backends.dependence import SHAPE_OPERATORS, varying_tensors
from icnlm_ros.backends.onnx_graph import needed_for, reads
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.network.adoption.editing import compute
from icnlm_ros.training.network.adoption.image_input import ImageInput, find_input
from icnlm_ros.training.network.adoption.steering import Steering

MAX_FEATURES = 4096
_LINEAR = ("Gemm", "MatMul", "Conv")
_QUANTISED_LINEAR = ("MatMulInteger", "ConvInteger", "QLinearMatMul", "QLinearConv")
_FEWEST_CHANNELS = 4  # that a convolution needs to describe a scene


class Anatomy(NamedTuple):
    image: ImageInput
    steering: Steering
    features: list[str]
    convolutions: list[str]  # their outputs, in order
    shapes: dict[str, tuple[int, ...]]  # of the features and the convolutions, for one frame

    @property
    def feature_count(self) -> int:
        return sum(math.prod(self.shapes[name]) for name in self.features)


def examine(
    model: onnx.ModelProto, steering: Steering, features: str | None, frame: Array
) -> Anatomy:
    """Find the graph's tensors. ``features`` names the feature tensor, if the user chose one."""
    image, output, varying = find_input(model.graph), steering.output, varying_tensors(model)
    if output not in varying:
        raise IcnlmError(f"its output {output} does not depend on the image; name another")
    nodes = needed_for([output], model.graph.node)[0]
    if features is None:
        hidden = _last_linear_inputs(output, nodes, varying)
    elif features in varying:
        hidden = [features]
    else:
        linear = [node.input[0] for node in nodes if node.op_type in _LINEAR + _QUANTISED_LINEAR]
        raise IcnlmError(
            f"computes no tensor {features!r} from the image; its last linear layers take "
            + ", ".join(linear[-5:])
        )
    convolutions = [node.output[0] for node in nodes if node.op_type == "Conv"]
    # The shapes come from running the graph, since shape inference often gives up.
    computed = compute(model, [*hidden, *convolutions], frame.astype(image.dtype))
    if others := [name for name, values in computed.items() if not hasattr(values, "shape")]:
        raise IcnlmError(f"{others[0]} is no tensor; name another as --features")
    shapes = {name: values.shape for name, values in computed.items()}
    convolutions = [
        name
        for name in convolutions
        if name in varying and len(shapes[name]) == 4 and shapes[name][1] >= _FEWEST_CHANNELS
    ]
    anatomy = Anatomy(image, steering, hidden, convolutions, shapes)
    if anatomy.feature_count > MAX_FEATURES:
        raise IcnlmError(
            f"{', '.join(hidden)} has {anatomy.feature_count:,} features, over the limit of "
            f"{MAX_FEATURES:,}; name a smaller tensor, or the output, as --features"
        )
    return anatomy


def _last_linear_inputs(
    output: str, nodes: Sequence[onnx.NodeProto], varying: set[str]
) -> list[str]:
    """Return the inputs of the last linear layer on each path that leads to the output."""
    waiting, found = {output}, dict[str, None]()
    for node in reversed(nodes):
        if waiting.intersection(node.output):
            sources = [name for name in reads(node) if name in varying]
            is_layer = node.op_type in _LINEAR and len(sources) == 1
            if is_layer or (node.op_type in _QUANTISED_LINEAR and sources):
                found[sources[0]] = None
            elif node.op_type == "DynamicQuantizeLinear":  # reached by its scale, beside a layer
                found[node.output[0]] = None
            elif node.op_type not in SHAPE_OPERATORS:
                waiting.update(sources)
    if not found:
        raise IcnlmError("has no linear layer before its output; name a tensor with --features")
    return list(found)
