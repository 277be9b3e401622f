"""A user's network, and the tensors that hold its steering, features and convolutions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import onnx

from icnlm_ros.backends.dependence import SHAPE_OPERATORS, varying_tensors
from icnlm_ros.backends.onnx_graph import needed_for, reads
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.network.adoption.batch import for_one_frame
from icnlm_ros.training.network.adoption.editing import compute, output_names
from icnlm_ros.training.network.adoption.inputs import ImageInput, find_input, fix_inputs
from icnlm_ros.training.network.adoption.steering import Steering, choose_steering

_LINEAR = ("Gemm", "MatMul", "Conv")
_QUANTISED_LINEAR = ("MatMulInteger", "ConvInteger", "QLinearMatMul", "QLinearConv")
_FEWEST_CHANNELS = 4  # that a convolution needs to describe a scene
_TRIAL_FRAMES = 3


class ForeignNetwork(NamedTuple):
    model: onnx.ModelProto  # for one frame
    image: ImageInput
    steering: Steering
    named_features: str | None  # the feature tensor, if the user chose one
    features: list[str]
    feature_count: int
    convolutions: list[tuple[str, int]]  # each one's output and number of channels, in order

    @staticmethod
    def of(exported: onnx.ModelProto, settings: AdoptSettings) -> "ForeignNetwork":
        fix_inputs(exported.graph, settings.fixed_input)
        image = find_input(exported.graph, settings)
        model = for_one_frame(exported, image)
        names = output_names(model)
        trials = [compute(model, names, frame) for frame in image.noise(_TRIAL_FRAMES)[:, None]]
        try:
            outputs = {name: np.array([t[name].ravel() for t in trials], float) for name in names}
        except (AttributeError, ValueError) as error:
            raise IcnlmError(
                "has an output that is not a fixed number of values; export it without that"
            ) from error
        steering = choose_steering(outputs, settings.steering_output, settings.steering_bins)
        return _examine(model, image, steering, settings.features)

    def with_model(self, model: onnx.ModelProto) -> "ForeignNetwork":
        """Return the network with a rewritten graph, whose layers are examined again."""
        return _examine(model, self.image, self.steering, self.named_features)

    def with_bins(self, bins: Sequence[float]) -> "ForeignNetwork":
        return self._replace(steering=self.steering._replace(bins=bins))


def _examine(
    model: onnx.ModelProto, image: ImageInput, steering: Steering, features: str | None
) -> ForeignNetwork:
    output, varying = steering.output, varying_tensors(model)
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
    computed = compute(model, [*hidden, *convolutions], image.noise(1))
    if others := [name for name, values in computed.items() if not hasattr(values, "shape")]:
        raise IcnlmError(f"{others[0]} is no tensor; name another as --features")
    count = sum(computed[name].size for name in hidden)
    planar = (name for name in convolutions if name in varying and computed[name].ndim == 4)
    channels = ((name, computed[name].shape[1]) for name in planar)
    wide = [(name, size) for name, size in channels if size >= _FEWEST_CHANNELS]
    return ForeignNetwork(model, image, steering, features, hidden, count, wide)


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
