"""Finding what would keep a graph from loading on TensorRT 10.3 or on ONNX Runtime 1.16."""

import onnx

from icnlm_ros.backends.dependence import sized_by_the_image
from icnlm_ros.backends.onnx_graph import all_nodes
from icnlm_ros.training.network.adoption.conversion import tensorrt_limits
from icnlm_ros.training.network.adoption.graph_file import opset_of

NEWEST_OPSET = 19  # of ONNX Runtime 1.16
_NO_KERNEL = {"DeformConv"}  # in ONNX Runtime 1.16
_ON_THE_CPU = "export it without that, or run it with backend:=onnxruntime"


def warnings(model: onnx.ModelProto) -> list[str]:
    """Return a warning for each backend that will or may refuse this graph."""
    found = []
    if rejected := ", ".join(tensorrt_limits.rejected(model)):
        found.append(f"TensorRT 10.3 will reject the network's {rejected}; {_ON_THE_CPU}")
    elif sized := ", ".join(sorted(sized_by_the_image(model))):
        found.append(
            f"TensorRT may reject the network's {sized}, whose shape depends on the image; "
            + _ON_THE_CPU
        )
    lacking = sorted(_NO_KERNEL.intersection(node.op_type for node in all_nodes(model.graph)))
    if is_too_new(model):
        lacking.append(f"opset {opset_of(model)}")
    if lacking:
        found.append(
            f"ONNX Runtime 1.16 cannot load the network's {', '.join(lacking)}; install on the "
            "vehicle the version that adopted it, or export it with the operators of opset 17"
        )
    return found


def is_too_new(model: onnx.ModelProto) -> bool:
    return opset_of(model) > NEWEST_OPSET
