"""Rewriting a graph that was exported for a fixed batch, so that it takes one frame.

Exporters write the batch size into shapes and constants, where it looks like any other number. The
batch axis of a tensor is therefore found by changing one frame and seeing what changes.
"""

import math

import numpy as np
import onnx
from onnx import helper, numpy_helper

from icnlm_ros.backends.dependence import varying_tensors
from icnlm_ros.backends.onnx_graph import rebuilt
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.network.adoption.editing import (
    Builder,
    compute,
    declare_opset,
    output_names,
    stored_tensors,
)
from icnlm_ros.training.network.adoption.graph_file import MAX_TENSOR_VALUES, opset_of
from icnlm_ros.training.network.adoption.inputs import ImageInput

_SHAPE_INPUT = {"Reshape": 1, "Expand": 1, "Resize": 3}
# For each operator, the first input that may be a constant which is repeated for each frame.
_REPEATED_FROM = dict.fromkeys(("Concat", "Add", "Sub", "Mul", "Div", "Where"), 0)
_REPEATED_FROM |= dict.fromkeys(("LSTM", "GRU", "RNN"), 5)
_TOLERANCE = 0.02  # of an output's largest value; half precision and 8 bits round that much


def for_one_frame(foreign: onnx.ModelProto, image: ImageInput) -> onnx.ModelProto:
    """Return the graph for a batch of one, with the image as its only input."""
    declared = helper.make_tensor_value_info(image.name, image.element_type, image.shape)
    model = rebuilt(foreign, image=declared, outputs=output_names(foreign))
    declare_opset(model, opset_of(foreign))
    batch = image.batch or _batch_of_reshapes(model)
    if batch == 1:
        return model
    alone = None if image.batch else _run_alone(model, image.noise(1))
    # With a -1 in its shape a Reshape still runs, and splits one frame across the whole batch.
    if alone and any(np.shape(values)[:1] != (batch,) for values in alone):
        return model
    try:
        if batch * math.prod(image.shape) > MAX_TENSOR_VALUES:
            raise IcnlmError("the batch is too large to run")
        return _narrowed(model, image.noise(batch + 1))
    except IcnlmError as error:
        if alone:  # the number was no batch after all
            return model
        raise IcnlmError(
            f"takes a batch of {batch} frames and cannot be rewritten for one; export it in "
            "evaluation mode, with one frame as the example"
        ) from error


def _batch_of_reshapes(model: onnx.ModelProto) -> int:
    """Return the batch size that a Reshape has stored, though the input's is declared dynamic."""
    stored = stored_tensors(model)
    shapes = [node.input[1] for node in model.graph.node if node.op_type == "Reshape"]
    stored_shapes = (numpy_helper.to_array(stored[name]) for name in shapes if name in stored)
    return next((int(shape[0]) for shape in stored_shapes if shape.size and shape[0] > 1), 1)


def _run_alone(model: onnx.ModelProto, frame: Array) -> list[Array] | None:
    try:
        return list(compute(model, output_names(model), frame).values())
    except IcnlmError:
        return None


def _narrowed(model: onnx.ModelProto, frames: Array) -> onnx.ModelProto:
    """Rewrite the graph for one frame and verify it. ``frames`` is a batch and one frame more."""
    batch, varying = len(frames) - 1, varying_tensors(model)
    nodes = [node for node in model.graph.node if varying.intersection(node.output)]
    shaped = [node.output[0] for node in nodes if _has_shape(node)]
    fixed = [name for node in nodes for _, name in _may_repeat(node) if name not in varying]
    outputs = [name for name in output_names(model) if name in varying]
    before = compute(model, [*shaped, *outputs, *fixed], frames[:batch])
    after = compute(model, [*shaped, *outputs], frames[[batch, *range(1, batch)]])
    first = {name: _of_first_frame(before[name], after[name], batch) for name in after}

    build, single = Builder("icnlm.batch/"), rebuilt(model)
    for node in (each for each in single.graph.node if varying.intersection(each.output)):
        if _has_shape(node):
            shape = np.array(first[node.output[0]].shape, np.int64)
            node.input[_SHAPE_INPUT[node.op_type]] = build.weight(shape)
        for place, name in _may_repeat(node):
            if name not in varying and (once := _unrepeated(before[name], batch)) is not None:
                node.input[place] = build.weight(once)
    single = rebuilt(single, weights=build.weights)

    for name, found in compute(single, outputs, frames[:1]).items():
        right = first[name].astype(float).ravel()
        allowed = _TOLERANCE * np.abs(right).max()
        if found.size != right.size or not np.allclose(found.ravel(), right, 0, allowed):
            raise IcnlmError(f"{name} differs for a frame alone")
    return single


def _has_shape(node: onnx.NodeProto) -> bool:
    return len(node.input) > _SHAPE_INPUT.get(node.op_type, math.inf) and bool(node.input[-1])


def _may_repeat(node: onnx.NodeProto) -> list[tuple[int, str]]:
    first = _REPEATED_FROM.get(node.op_type, math.inf)
    return [(place, name) for place, name in enumerate(node.input) if name and place >= first]


def _of_first_frame(before: Array, after: Array, batch: int) -> Array:
    """Return a tensor's slice for the first frame, from two batches that differ only there."""
    changed = np.asarray(before != after)
    for axis, size in enumerate(changed.shape):
        others = tuple(each for each in range(changed.ndim) if each != axis)
        places = np.flatnonzero(changed.any(axis=others))
        if size % batch == 0 and len(places) <= size // batch:
            return before.take(range(size // batch), axis)
    raise IcnlmError("the frames of a batch affect each other")


def _unrepeated(constant: Array, batch: int) -> Array | None:
    """Return one copy of a constant that is repeated per frame, such as a class token, or None."""
    for axis, size in enumerate(constant.shape[:-1]):
        if size == batch and (constant == (once := constant.take([0], axis))).all():
            return once
    return None
