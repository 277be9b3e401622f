"""What a graph computes without looking at the pixels, stored as weights."""

import numpy as np
import onnx

from icnlm_ros.backends.onnx_graph import reads
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.adoption.editing import Builder, compute, varying_tensors
from icnlm_ros.training.adoption.image_input import find_input


def fold_constants(model: onnx.ModelProto) -> onnx.ModelProto:
    """The input's size is fixed, so shapes count as constants too."""
    varying, image = varying_tensors(model), find_input(model.graph)
    build = Builder("icnlm.constants/")
    build.nodes = [node for node in model.graph.node if varying.intersection(node.output)]
    read = {name for node in build.nodes for name in reads(node)} - varying
    names = [name for node in model.graph.node for name in node.output if name in read]
    for name, values in compute(model, names, np.zeros(image.shape, image.dtype)).items():
        if not isinstance(values, np.ndarray):
            raise IcnlmError(f"{name} is no tensor")
        build.weight(values, name)
    return build.replacing(model)
