"""Small steering networks as other teams would export them, written without torch.

Each has random early layers, and a last linear layer on the tensor `features` that `fitted` trains.
"""

import cv2
import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

FLOAT = TensorProto.FLOAT
node = helper.make_node


def graph(nodes, inputs, outputs, weights, opset=17):
    """Build an ONNX model. `inputs` and `outputs` are lists of (name, type, shape)."""
    declared = [[helper.make_tensor_value_info(*each) for each in end] for end in (inputs, outputs)]
    arrays = [numpy_helper.from_array(np.float32(each), name) for name, each in weights.items()]
    return helper.make_model(
        helper.make_graph(nodes, "test", *declared, arrays),
        opset_imports=[helper.make_opsetid("", opset)],
        ir_version=8,
    )


def _random(*shape):
    return np.random.default_rng(sum(shape)).normal(0, (2 / np.prod(shape[1:])) ** 0.5, shape)


def planar(shape=("batch", 3, 32, 64)):
    """Build a torch-style network: NCHW, dynamic batch, RGB / 255, two convolutions, one output."""
    nodes = [
        node("Conv", ["image", "first"], ["a"], strides=[2, 2], pads=[1] * 4),
        node("Relu", ["a"], ["b"]),
        node("Conv", ["b", "second", ""], ["c"], strides=[2, 2], pads=[1] * 4),
        node("Relu", ["c"], ["d"]),
        node("Flatten", ["d"], ["scene"]),
        node("Gemm", ["scene", "dense"], ["e"], transB=1),
        node("Relu", ["e"], ["features"]),
        node("Gemm", ["features", "last", "bias"], ["steering"]),
    ]
    weights = {"first": _random(8, 3, 3, 3), "second": _random(8, 8, 3, 3)}
    weights |= {"dense": _random(60, 1024), "last": _random(60, 1), "bias": [0.0]}
    return graph(nodes, [("image", FLOAT, shape)], [("steering", FLOAT, ["batch", 1])], weights)


def interleaved():
    """Build a Keras-style network: NHWC, uint8 BGR, 576 features, throttle and steering outputs."""
    nodes = [
        node("Transpose", ["img_in:0"], ["planes"], perm=[0, 3, 1, 2]),
        node("Cast", ["planes"], ["floats"], to=FLOAT),
        node("Conv", ["floats", "first"], ["a"], strides=[4, 4]),
        node("Relu", ["a"], ["b"]),
        node("Flatten", ["b"], ["features"]),
        node("MatMul", ["features", "other"], ["throttle:0"]),
        node("MatMul", ["features", "last"], ["c"]),
        node("Add", ["c", "bias"], ["d"]),
        node("Tanh", ["d"], ["steering:0"]),
    ]
    weights = {"first": _random(8, 3, 4, 4) / 255, "other": _random(576, 1)}
    weights |= {"last": _random(576, 1), "bias": [0.0]}
    outputs = [(name, FLOAT, [1, 1]) for name in ("throttle:0", "steering:0")]
    return graph(nodes, [("img_in:0", TensorProto.UINT8, [1, 24, 48, 3])], outputs, weights, 11)


def dense():
    """Build a dense network: standardised float16 grey input, and one output with two values."""
    nodes = [
        node("Cast", ["x"], ["floats"], to=FLOAT),
        node("Flatten", ["floats"], ["a"]),
        node("Gemm", ["a", "first"], ["b"], transB=1),
        node("Softsign", ["b"], ["features"]),
        node("Gemm", ["features", "last", "bias"], ["c"]),
        node("Neg", ["c"], ["d"]),
        node("Sigmoid", ["d"], ["e"]),
        node("Concat", ["e", "d"], ["controls"], axis=1),
    ]
    weights = {"first": _random(80, 640) / 2, "last": _random(80, 1), "bias": [0.0]}
    inputs = [("x", TensorProto.FLOAT16, [1, 1, 16, 40])]
    return graph(nodes, inputs, [("controls", FLOAT, [1, 2])], weights, 13)


def _road(rgb, width, height):
    return cv2.resize(rgb[len(rgb) // 2 :], (width, height), interpolation=cv2.INTER_AREA)


# Each kind has a builder, the preprocessing it was trained with, and the matching `adopt` options.
KINDS = {
    "planar": (
        planar,
        lambda rgb: np.float32(_road(rgb, 64, 32).transpose(2, 0, 1)[None] / 255),
        "--input-std 255",
    ),
    "interleaved": (
        interleaved,
        lambda rgb: _road(rgb, 48, 24)[None, ..., ::-1].copy(),
        "--input-colour bgr --steering-output steering:0",
    ),
    "dense": (
        dense,
        lambda rgb: np.float16(
            (cv2.cvtColor(_road(rgb, 40, 16), cv2.COLOR_RGB2GRAY)[None, None] - 110.0) / 50
        ),
        "--input-mean 110 --input-std 50 --steering-output controls:1",
    ),
}


def run(model, tensor, inputs):
    """Return the named tensor's values, with one row for each input."""
    copy = onnx.load_from_string(model.SerializeToString())
    del copy.graph.output[:]
    copy.graph.output.append(helper.make_empty_tensor_value_info(tensor))
    session = onnxruntime.InferenceSession(copy.SerializeToString())
    return np.vstack([session.run(None, {copy.graph.input[0].name: each})[0] for each in inputs])


def fitted(kind, frames, angles):
    """Build a network and fit its last layer to degrees / 100 by ridge regression."""
    build, prepare, _ = KINDS[kind]
    model = build()
    features = run(model, "features", map(prepare, frames)).astype(float)
    centred = features - features.mean(axis=0)
    gram = centred.T @ centred
    last = np.linalg.solve(gram + 0.01 * gram.diagonal().mean() * np.eye(len(gram)), centred.T)
    last = last @ angles / 100
    values = {"last": last[:, None], "bias": [angles.mean() / 100 - features.mean(axis=0) @ last]}
    for weight in model.graph.initializer:
        if weight.name in values:
            weight.CopyFrom(numpy_helper.from_array(np.float32(values[weight.name]), weight.name))
    return model


def save(model, path, **options):
    onnx.save(model, str(path), **options)
    return path
