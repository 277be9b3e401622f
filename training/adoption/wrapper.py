"""A foreign graph inside one that has the model folder's input and outputs.

What is added uses only operators that mean the same in every opset from 9 on.
"""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import TensorProto, helper

from icnlm_ros.backends.onnx_graph import all_graphs
from icnlm_ros.model.folder import NETWORK_INPUT, NETWORK_OUTPUTS
from icnlm_ros.training.adoption.anatomy import Anatomy
from icnlm_ros.training.adoption.editing import Builder, make_model
from icnlm_ros.training.adoption.graph_file import opset_of
from icnlm_ros.training.adoption.image_input import ImageInput, InputScaling
from icnlm_ros.training.adoption.readout import Readout
from icnlm_ros.training.adoption.steering import Steering
from icnlm_ros.training.recipes import INTERCEPT

_THEIRS, _OURS = "network/", "icnlm/"  # so that no two names collide
_LUMA = np.array([0.299, 0.587, 0.114])
_COLOURS = {  # from RGB, as OpenCV converts: a matrix and an offset
    "rgb": (np.eye(3), np.zeros(3)),
    "bgr": (np.eye(3)[::-1], np.zeros(3)),
    "yuv": (
        np.array([_LUMA, 0.492 * (np.eye(3)[2] - _LUMA), 0.877 * (np.eye(3)[0] - _LUMA)]),
        np.array([0.0, 128.0, 128.0]),
    ),
    "gray": (np.tile(_LUMA, (3, 1)), np.zeros(3)),
}
_MOST_SCENE_VALUES = 64  # in each of its two groups
# The network does not estimate its own error. This is far from what counts as blind.
_LOG_ERROR = -2.0


def scene_groups(anatomy: Anatomy) -> list[int]:
    """The lengths of the two parts of the ``scene`` output."""
    return [min(size, _MOST_SCENE_VALUES) for _, size in _scene_sources(anatomy)]


def wrap(
    foreign: onnx.ModelProto, anatomy: Anatomy, scaling: InputScaling, readout: Readout | None
) -> bytes:
    """Without a readout, ``features`` is the network's output and then its whole layer."""
    graph, build = _renamed(foreign.graph), Builder(_OURS)
    _feed(build, anatomy.image, scaling)
    build.nodes += graph.node
    build.weights += graph.initializer

    output = _steer(build, anatomy.steering)
    layer = build("Concat", *(build.row(_THEIRS + name) for name in anatomy.features), axis=1)
    values = build("Concat", output, layer, axis=1)
    nothing = build("Mul", output, 0.0)
    parts, count = [values], 1 + anatomy.feature_count
    if readout is not None:
        projected = build("MatMul", build("Sub", values, readout.centre), readout.projection)
        parts = [_curve(build, output, readout), projected, build("Add", nothing, INTERCEPT)]
        count = readout.projection.shape[1] + 2
    build("Concat", *parts, axis=1, name="features")
    _describe_scene(build, anatomy, layer)
    build("Add", nothing, _LOG_ERROR, name="log_error")

    def declared(name: str, *shape: int) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, *shape])

    sizes = (count, sum(scene_groups(anatomy)), 1)
    image = declared(NETWORK_INPUT, 3, anatomy.image.height, anatomy.image.width)
    model = make_model(build.nodes, image, NETWORK_OUTPUTS, build.weights, opset_of(foreign))
    for each, size in zip(model.graph.output, sizes, strict=True):
        each.CopyFrom(declared(each.name, size))
    return bytes(model.SerializeToString())


def _renamed(original: onnx.GraphProto) -> onnx.GraphProto:
    graph = onnx.GraphProto()
    graph.CopyFrom(original)
    for each in all_graphs(graph):
        for named in (*each.input, *each.output, *each.value_info, *each.initializer):
            named.name = _THEIRS + named.name
        for node in each.node:
            node.input[:] = [name and _THEIRS + name for name in node.input]
            node.output[:] = [name and _THEIRS + name for name in node.output]
    return graph


def _feed(build: Builder, image: ImageInput, scaling: InputScaling) -> None:
    """From RGB planes to the tensor that the foreign graph reads."""
    pixels, channels = NETWORK_INPUT, image.channels
    if scaling.colour != "rgb":
        matrix, offset = (each[:channels] for each in _COLOURS[scaling.colour])
        mixed = build("MatMul", matrix, build("Reshape", pixels, [3, -1]))
        pixels = build("Min", build("Relu", build("Add", mixed, offset[:, None])), [255.0])
        pixels = build("Reshape", pixels, [1, channels, image.height, image.width])
    pixels = build("Sub", pixels, scaling.mean.reshape(1, -1, 1, 1).astype(float))
    pixels = build("Mul", pixels, 1 / scaling.std.reshape(1, -1, 1, 1))
    if image.channels_last:
        pixels = build("Transpose", pixels, perm=[0, 2, 3, 1])
    if scaling.whole_numbers:
        pixels = build("Floor", build("Add", pixels, 0.5))
    build("Cast", pixels, to=image.element_type, name=_THEIRS + image.name)


def _steer(build: Builder, steering: Steering) -> str:
    """As (1, 1). Bins give their mean angle."""
    values = build("Gather", build.row(_THEIRS + steering.output), steering.places, axis=1)
    if not steering.bins:
        return values
    if steering.are_logits:
        values = build("Softmax", values, axis=1)
    return build("MatMul", values, np.array(steering.bins, float)[:, None])


def _curve(build: Builder, output: str, readout: Readout) -> str:
    """Linear between the knots, as a sum of ramps that each rise from one knot to the next."""
    widths = np.diff(readout.knots)
    along = build("Div", build("Sub", output, readout.knots[:-1]), widths)
    ramps = build("Min", build("Relu", along), [1.0])
    rise = build("MatMul", ramps, np.diff(readout.heights)[:, None])
    return build("Add", rise, readout.heights[0])


def _scene_sources(anatomy: Anatomy) -> Sequence[tuple[str | None, int]]:
    """An early and the last convolution with their channels, or without any the layer twice."""
    if not (names := anatomy.convolutions):
        return 2 * [(None, anatomy.feature_count)]
    return [(name, anatomy.shapes[name][1]) for name in (names[len(names) // 4], names[-1])]


def _describe_scene(build: Builder, anatomy: Anatomy, layer: str) -> None:
    """As for our own network: the root of each filter's mean response."""
    groups = []
    for name, size in _scene_sources(anatomy):
        if name is None:
            values = build("Abs", layer)
        else:
            maps = build("Relu", build("Cast", _THEIRS + name, to=TensorProto.FLOAT))
            values = build.row(build("GlobalAveragePool", maps))
        chosen = np.linspace(0, size - 1, min(size, _MOST_SCENE_VALUES)).round().astype(int)
        groups.append(build("Gather", values, chosen, axis=1))
    build("Sqrt", build("Add", build("Concat", *groups, axis=1), 0.01), name="scene")
