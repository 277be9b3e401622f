"""Wrapping a foreign graph in one that has the model folder's input and outputs.

The added nodes use only operators that mean the same in every opset from 9 on.
"""

import copy
from collections.abc import Sequence

import numpy as np
import onnx
from onnx import TensorProto, helper

from icnlm_ros.backends.onnx_graph import rebuilt, rename
from icnlm_ros.model.folder import NETWORK_INPUT, NETWORK_OUTPUTS
from icnlm_ros.training.network.adoption.editing import Builder, input_type
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.readout import Readout
from icnlm_ros.training.network.adoption.steering import Steering
from icnlm_ros.training.recipes import INTERCEPT

_THEIRS, _MIRRORED, _OURS = "network/", "mirrored/", "icnlm/"  # so that no two names collide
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
_MOST_FEATURES = 4096  # whose principal components take seconds
_MOST_SCENE_VALUES = 64  # in each of its two groups
# The predicted log error is only relative. It stays within 1 of this, far below the blind limit.
_USUAL_LOG_ERROR = -2.0


def scene_groups(network: ForeignNetwork) -> list[int]:
    """Return the lengths of the two parts of the ``scene`` output."""
    return [min(size, _MOST_SCENE_VALUES) for _, size in _scene_sources(network)]


def wrap(network: ForeignNetwork, readout: Readout | None = None) -> bytes:
    """Build the graph. Without a readout, ``features`` is the output and then the layer."""
    build = Builder(_OURS)

    def run(pixels: str, prefix: str) -> tuple[str, str, str]:
        """Add a copy of the network. Return its output, its feature layer and the two joined."""
        _feed(build, pixels, network, prefix)
        build.nodes += _renamed(network.model, prefix).graph.node
        output = _steer(build, network.steering, prefix)
        layer = build("Concat", *(build.row(prefix + name) for name in network.features), axis=1)
        kept = _evenly(build, layer, network.feature_count, _MOST_FEATURES)
        return output, layer, build("Concat", output, kept, axis=1)

    output, layer, values = run(NETWORK_INPUT, _THEIRS)
    _describe_scene(build, network, layer)
    if readout is None:
        copies, errors = [(values, build("Mul", output, 0.0))], 1
        count = 1 + min(network.feature_count, _MOST_FEATURES)
    else:
        copies = [_read_out(build, output, values, readout)]
        count, errors = readout.projection.shape[1] + 2, readout.errors.shape[1]
        if readout.both_ways:
            mirrored = build("Gather", NETWORK_INPUT, np.arange(network.image.width)[::-1], axis=3)
            output, _, values = run(mirrored, _MIRRORED)
            copies.append(_read_out(build, output, values, readout))
    for name, parts in zip(("features", "log_error"), zip(*copies, strict=True), strict=True):
        build("Concat", *parts, axis=1, name=name)

    def declared(name: str, *shape: int) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, *shape])

    sizes = (len(copies) * count, sum(scene_groups(network)), len(copies) * errors)
    image = declared(NETWORK_INPUT, 3, network.image.height, network.image.width)
    model = rebuilt(
        _renamed(network.model, _THEIRS), build.nodes, build.weights, image, NETWORK_OUTPUTS
    )
    for each, size in zip(model.graph.output, sizes, strict=True):
        each.CopyFrom(declared(each.name, size))
    return bytes(model.SerializeToString())


def _renamed(original: onnx.ModelProto, prefix: str) -> onnx.ModelProto:
    """Copy a model with prefixed names. All copies share the outermost graph's weights."""
    model, shared = copy.deepcopy(original), {weight.name for weight in original.graph.initializer}
    rename(model.graph, lambda name: (_THEIRS if name in shared else prefix) + name, prefix)
    return model


def _feed(build: Builder, pixels: str, network: ForeignNetwork, prefix: str) -> None:
    """Add the nodes that turn RGB planes into the foreign graph's input."""
    image, channels = network.image, network.image.channels
    if image.colour != "rgb":
        matrix, offset = (each[:channels] for each in _COLOURS[image.colour])
        mixed = build("MatMul", matrix, build("Reshape", pixels, [3, -1]))
        pixels = build("Min", build("Relu", build("Add", mixed, offset[:, None])), [255.0])
        pixels = build("Reshape", pixels, [1, channels, image.height, image.width])
    pixels = build("Sub", pixels, image.mean.reshape(1, -1, 1, 1).astype(float))
    pixels = build("Mul", pixels, 1 / image.std.reshape(1, -1, 1, 1))
    if image.channels_last:
        pixels = build("Transpose", pixels, perm=[0, 2, 3, 1])
    if image.element_type == TensorProto.UINT8:  # also once the graph is converted to floats
        pixels = build("Floor", build("Add", pixels, 0.5))
    build("Cast", pixels, to=input_type(network.model), name=prefix + image.name)


def _steer(build: Builder, steering: Steering, prefix: str) -> str:
    """Add the steering as a (1, 1) tensor. For bins, that is their mean angle."""
    values = build("Gather", build.row(prefix + steering.output), steering.places, axis=1)
    if not steering.bins:
        return values
    if steering.are_logits:
        values = build("Softmax", values, axis=1)
    return build("MatMul", values, np.array(steering.bins, float)[:, None])


def _read_out(build: Builder, output: str, values: str, readout: Readout) -> tuple[str, str]:
    """Add the head's features and the predicted log error."""
    centred = build("Sub", values, readout.centre)
    constant = build("Add", build("Mul", output, 0.0), INTERCEPT)
    parts = _curve(build, output, readout), build("MatMul", centred, readout.projection), constant
    estimate = build("Tanh", build("MatMul", centred, readout.errors))
    return build("Concat", *parts, axis=1), build("Add", estimate, _USUAL_LOG_ERROR)


def _curve(build: Builder, output: str, readout: Readout) -> str:
    """Add the piecewise linear curve, as a sum of ramps that each span two adjacent knots."""
    widths = np.diff(readout.knots)
    along = build("Div", build("Sub", output, readout.knots[:-1]), widths)
    ramps = build("Min", build("Relu", along), [1.0])
    rise = build("MatMul", ramps, np.diff(readout.heights)[:, None])
    return build("Add", rise, readout.heights[0])


def _evenly(build: Builder, row: str, size: int, most: int) -> str:
    """Add a choice of at most so many of a row's values, which is spread evenly over it."""
    if size <= most:
        return row
    return build("Gather", row, np.linspace(0, size - 1, most).round().astype(int), axis=1)


def _scene_sources(network: ForeignNetwork) -> Sequence[tuple[str | None, int]]:
    """Return an early and the last convolution with their sizes, or else the features twice."""
    if not (layers := network.convolutions):
        return 2 * [(None, network.feature_count)]
    return [layers[len(layers) // 4], layers[-1]]


def _describe_scene(build: Builder, network: ForeignNetwork, layer: str) -> None:
    """Add the ``scene`` output: as in our own network, the root of each filter's mean response."""
    groups = []
    for name, size in _scene_sources(network):
        if name is None:
            values = build("Abs", layer)
        else:
            maps = build("Relu", build("Cast", _THEIRS + name, to=TensorProto.FLOAT))
            values = build.row(build("GlobalAveragePool", maps))
        groups.append(_evenly(build, values, size, _MOST_SCENE_VALUES))
    build("Sqrt", build("Add", build("Concat", *groups, axis=1), 0.01), name="scene")
