"""A foreign graph inside one that has the model folder's input and outputs.

What is added uses only operators that mean the same in every opset from 9 on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from icnlm_ros.backends.onnx_graph import all_graphs, needed_for
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import NETWORK_INPUT, NETWORK_OUTPUTS
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.adoption.anatomy import Anatomy, ImageInput
from icnlm_ros.training.adoption.readout import Readout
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


@dataclass(frozen=True, eq=False)
class InputScaling:
    """The network takes (pixel - mean) / std in this colour space."""

    colour: str
    mean: Array
    std: Array

    @classmethod
    def of(cls, settings: AdoptSettings, image: ImageInput) -> "InputScaling":
        colour = settings.input_colour or ("gray" if image.channels == 1 else "rgb")
        if image.channels == 1 and colour != "gray":
            raise IcnlmError(f"takes one channel, so --input-colour must be gray, not {colour}")
        mean, std = settings.input_mean or (0.0,), settings.input_std or (1.0,)
        if not {len(mean), len(std)} <= {1, image.channels}:
            raise IcnlmError(
                f"takes {image.channels} channels; give --input-mean and --input-std one value, "
                "or one for each"
            )
        if image.element_type == TensorProto.UINT8 and (set(mean), set(std)) != ({0}, {1}):
            raise IcnlmError("takes uint8 pixels; leave out --input-mean and --input-std")
        return cls(colour, np.resize(mean, image.channels), np.resize(std, image.channels))


class _Builder:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[onnx.TensorProto] = []

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """An input is a tensor's name, or a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = name or f"{_OURS}{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], f"{name}_node", **attributes))
        return name

    def row(self, tensor: str) -> str:
        """As float32 (1, n)."""
        return self("Reshape", self("Cast", tensor, to=TensorProto.FLOAT), [1, -1])

    def _constant(self, values: Any) -> str:
        array = np.asarray(values)
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self.weights.append(numpy_helper.from_array(array, f"{_OURS}constant_{len(self.weights)}"))
        return str(self.weights[-1].name)


def scene_groups(anatomy: Anatomy) -> list[int]:
    """The lengths of the two parts of the ``scene`` output."""
    return [min(size, _MOST_SCENE_VALUES) for _, size in _scene_sources(anatomy)]


def wrap(
    foreign: onnx.ModelProto, anatomy: Anatomy, scaling: InputScaling, readout: Readout | None
) -> bytes:
    """Without a readout, ``features`` is the network's output and then its whole layer."""
    graph, build = _renamed(foreign.graph), _Builder()
    _feed(build, anatomy.image, scaling, graph)
    build.nodes += graph.node
    build.weights += graph.initializer

    output = build("Gather", build.row(_THEIRS + anatomy.output), [anatomy.place], axis=1)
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
    nodes, needed = needed_for(NETWORK_OUTPUTS, build.nodes)
    wrapped = helper.make_graph(
        nodes,
        "adopted",
        [declared(NETWORK_INPUT, 3, anatomy.image.height, anatomy.image.width)],
        list(map(declared, NETWORK_OUTPUTS, sizes)),
        [weight for weight in build.weights if weight.name in needed],
    )
    opsets = [each for each in foreign.opset_import if each.domain in ("", "ai.onnx")]
    model = helper.make_model(wrapped, opset_imports=opsets, ir_version=max(foreign.ir_version, 4))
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


def _feed(
    build: _Builder, image: ImageInput, scaling: InputScaling, graph: onnx.GraphProto
) -> None:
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
    name, element_type = _THEIRS + image.name, image.element_type
    if element_type == TensorProto.UINT8:
        pixels = build("Floor", build("Add", pixels, 0.5))
        if _is_only_cast(name, graph):  # TensorRT has no uint8 inside a graph
            element_type = TensorProto.FLOAT
    build("Cast", pixels, to=element_type, name=name)


def _is_only_cast(name: str, graph: onnx.GraphProto) -> bool:
    """Whether nothing but a change of layout happens to a tensor before it changes its type."""
    return all(
        node.op_type == "Cast"
        or (node.op_type in ("Transpose", "Identity") and _is_only_cast(node.output[0], graph))
        for each in all_graphs(graph)
        for node in each.node
        if name in node.input
    )


def _curve(build: _Builder, output: str, readout: Readout) -> str:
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


def _describe_scene(build: _Builder, anatomy: Anatomy, layer: str) -> None:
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
