"""Foreign graphs as `icnlm adopt` wraps them, without a drive."""

import numpy as np
import onnx

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.adoption.network import ForeignNetwork
from support import networks
from support.networks import FLOAT, node


def flat(shape, *more, output="sum", element_type=FLOAT, opset=17, **weights):
    """A graph whose features are its input."""
    nodes = [node("Flatten", ["x"], ["flat"]), node("MatMul", ["flat", "ones"], ["sum"]), *more]
    size = np.prod([each if isinstance(each, int) else 1 for each in shape[1:]])
    weights["ones"] = np.ones((size, 1))
    ends = [("x", element_type, shape)], [(output, FLOAT, [1, 1])]
    return networks.graph(nodes, *ends, weights, opset)


def wrapped(model, readout=None, **given):
    graph = ForeignNetwork.of(model, AdoptSettings(**given)).wrapped(readout)
    onnx.checker.check_model(onnx.load_from_string(graph), full_check=True)
    return OnnxRuntimeBackend(graph)
