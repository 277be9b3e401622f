"""Fixing a foreign graph's inputs other than the image at constant values."""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import parse_number, quoted
from icnlm_ros.training.network.adoption.graph_file import MAX_TENSOR_VALUES


def with_fixed_inputs(exported: onnx.ModelProto, given: Sequence[str]) -> onnx.ModelProto:
    """Turn inputs into weights. Each entry is NAME=VALUE, or NAME=VALUE,VALUE,... for one frame."""
    if not given:
        return exported
    model = onnx.ModelProto()
    model.CopyFrom(exported)
    weights = {weight.name for weight in model.graph.initializer}
    inputs = {each.name: each for each in model.graph.input if each.name not in weights}
    for entry in given:
        name, _, text = entry.rpartition("=")
        if name not in inputs:
            raise IcnlmError(
                f"--fixed-input {quoted(entry)} is not NAME=VALUE for one of {', '.join(inputs)}"
            )
        tensor = inputs.pop(name).type.tensor_type
        shape = [max(axis.dim_value, 1) for axis in tensor.shape.dim]
        size = np.prod(shape[1:] or shape, dtype=float)
        try:
            values = list(map(parse_number, text.split(",")))
            if len(values) not in (1, size) or np.prod(shape, dtype=float) > MAX_TENSOR_VALUES:
                raise ValueError(f"it takes {size:.0f} values, or one for all")
            dtype = helper.tensor_dtype_to_np_dtype(tensor.elem_type)
            array = np.resize(values, shape).astype(dtype)
        except (ValueError, KeyError) as error:
            raise IcnlmError(f"--fixed-input {name}: {error}") from error
        model.graph.initializer.append(numpy_helper.from_array(array, name))
    return model
