"""Small foreign graphs, wrapped as `icnlm adopt` wraps them but without a drive."""

import numpy as np
import onnx

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.wrapper import wrap
from support import networks
from support.networks import FLOAT, node


def flat(shape, *more, output="sum", element_type=FLOAT, opset=17, **weights):
    """Return a graph whose features are its input, and whose steering is their sum."""
    nodes = [node("Flatten", ["x"], ["flat"]), node("MatMul", ["flat", "ones"], ["sum"]), *more]
    size = np.prod([each if isinstance(each, int) else 1 for each in shape[1:]])
    weights["ones"] = np.ones((size, 1))
    ends = [("x", element_type, shape)], [(output, FLOAT, [1, 1])]
    return networks.graph(nodes, *ends, weights, opset)


def constant(name, values, dtype=np.int64):
    return node("Constant", [], [name], value=onnx.numpy_helper.from_array(np.array(values, dtype)))


def wrapped(model, readout=None, **given):
    graph = wrap(ForeignNetwork.of(model, AdoptSettings(**given)), readout)
    onnx.checker.check_model(onnx.load_from_string(graph), full_check=True)
    return OnnxRuntimeBackend(graph)


def pictures(count, height=32, width=64):
    """Return frames of RGB noise, each with its own brightness."""
    random = np.random.default_rng(1)
    size = (count, height, width, 3)
    return np.uint8(random.uniform(0, 127, (count, 1, 1, 1)) + random.uniform(0, 128, size))


def planes(frames):
    """Convert frames to NCHW, with values from 0 to 1."""
    return np.float32(frames.transpose(0, 3, 1, 2) / 255)


def steering(backend, frames):
    return np.array([backend.run(frame)["features"][0, 0] for frame in frames])
