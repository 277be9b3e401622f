"""Whatever the oldest backends would reject is converted, or else named in a warning."""

import logging

import numpy as np
import onnx
import pytest
from onnx import TensorProto, numpy_helper
from onnxruntime import quantization

from icnlm_ros.backends.constant_folding import has_constant_parts
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.network.adoption.conversion import tensorrt_limits
from icnlm_ros.training.network.adoption.conversion.portable import make_portable
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.wrapper import wrap
from support import adopted, networks, torch_networks
from support.graphs import constant, flat, pictures, planes, steering
from support.networks import FLOAT, node

SMALL = pictures(16, 4, 4)


def converted(model, frames, **given):
    """Return the graph that a model would store, its steering for the frames, and the warnings."""
    network, warnings = make_portable(ForeignNetwork.of(model, AdoptSettings(**given)), frames)
    graph = wrap(network)
    onnx.checker.check_model(stored := onnx.load_from_string(graph), full_check=True)
    assert not has_constant_parts(stored)
    assert warnings or not tensorrt_limits.rejected(stored), "the wrapper has added an obstacle"
    return stored, steering(OnnxRuntimeBackend(graph), frames), warnings


def operators(model):
    return {each.op_type for each in model.graph.node}


def element_types(model):
    graph = onnx.shape_inference.infer_shapes(model).graph
    computed = {each.type.tensor_type.elem_type for each in graph.value_info}
    return computed | {weight.data_type for weight in graph.initializer}


def after_sum(*nodes, **options):
    return flat([1, 3, 4, 4], *nodes, output="y", **options)


@pytest.mark.parametrize(
    ("nodes", "named"),
    [
        (
            [
                constant("keep", [True], bool),
                node("Compress", ["sum", "keep"], ["y"], axis=1),
            ],
            "Compress",
        ),
        (
            [
                node("MaxPool", ["x"], ["pooled"], kernel_shape=[2, 2], dilations=[2, 2]),
                node("ReduceMean", ["pooled"], ["mean"], keepdims=0),
                node("Add", ["sum", "mean"], ["y"]),
            ],
            "MaxPool with this dilations",
        ),
    ],
)
def test_what_tensorrt_rejects_is_named(nodes, named):
    (warning,) = converted(after_sum(*nodes), SMALL)[2]
    assert warning.startswith(f"TensorRT 10.3 will reject the network's {named}; ")
    assert "backend:=onnxruntime" in warning


def test_what_only_another_output_needs_is_no_obstacle():
    model = flat([1, 3, 4, 4], node("Det", ["x"], ["other"]))
    model.graph.output.append(onnx.helper.make_tensor_value_info("other", FLOAT, [1, 3]))
    stored, _, warnings = converted(model, SMALL, steering_output="sum")
    assert ("Det" in operators(stored), warnings) == (False, [])


def test_the_command_warns_and_the_model_keeps_the_warning(icnlm, tmp_path):
    model = networks.planar()
    model.graph.node[-1].output[0] = "all"
    keep = constant("keep", [True], bool), node("Compress", ["all", "keep"], ["steering"], axis=1)
    model.graph.node.extend(keep)
    path, out = networks.save(model, tmp_path / "net.onnx"), tmp_path / "model"
    options = (*adopted.CROP, "--input-std", 255, "--prior", "ridge", "--out", out)
    code, _, error = icnlm("adopt", path, adopted.drive(62), *options)
    assert code == 0
    for text in (error, icnlm("info", out)[1]):
        assert "TensorRT 10.3 will reject the network's Compress" in text


def test_a_rejected_operator_that_does_not_see_the_image_becomes_a_weight():
    model = after_sum(node("Det", ["m"], ["d"]), node("Mul", ["sum", "d"], ["y"]), m=2 * np.eye(2))
    stored, found, warnings = converted(model, SMALL)
    assert ("Det" in operators(stored), warnings) == (False, [])
    assert found == pytest.approx(4 * SMALL.sum(axis=(1, 2, 3)))


def test_shapes_and_axes_that_a_network_works_out_become_weights():
    model = after_sum(
        node("Shape", ["x"], ["axes"], end=1),
        node("Shape", ["x"], ["end"], start=3),
        node("Slice", ["flat", "axes", "end", "axes"], ["three"]),
        node("ReduceSum", ["three", "axes"], ["part"]),
        node("Add", ["sum", "part"], ["y"]),
    )
    stored, found, warnings = converted(model, SMALL)
    assert ("Shape" in operators(stored), warnings) == (False, [])
    assert found.tolist() == (SMALL.sum(axis=(1, 2, 3)) + SMALL[:, 0, 1:, 0].sum(axis=1)).tolist()


def on_bytes(*nodes, values):
    """Return a graph whose nodes turn the uint8 image `x` into `bytes`, which it then sums."""
    last = [
        node("Cast", ["bytes"], ["floats"], to=FLOAT),
        node("Flatten", ["floats"], ["flat"]),
        node("MatMul", ["flat", "ones"], ["y"]),
    ]
    ends = [("x", TensorProto.UINT8, [1, 4, 4, 3])], [("y", FLOAT, [1, 1])]
    return networks.graph([*nodes, *last], *ends, {"ones": np.ones((values, 1))})


def test_a_crop_of_uint8_pixels_is_done_in_floats():
    limits = constant("start", [1]), constant("end", [3]), constant("axis", [1])
    model = on_bytes(*limits, node("Slice", ["x", "start", "end", "axis"], ["bytes"]), values=24)
    stored, found, warnings = converted(model, SMALL)
    assert (TensorProto.UINT8 in element_types(stored), warnings) == (False, [])
    assert found.tolist() == SMALL[:, 1:3].sum(axis=(1, 2, 3)).tolist()


def test_a_cast_to_uint8_still_drops_the_fraction():
    model = on_bytes(
        constant("three", 3, np.float32),
        node("Cast", ["x"], ["whole"], to=FLOAT),
        node("Div", ["whole", "three"], ["third"]),
        node("Cast", ["third"], ["bytes"], to=TensorProto.UINT8),
        values=48,
    )
    stored, found, warnings = converted(model, SMALL)
    assert (TensorProto.UINT8 in element_types(stored), warnings) == (False, [])
    assert found.tolist() == (SMALL // 3).sum(axis=(1, 2, 3)).tolist()


@pytest.mark.parametrize(
    ("nodes", "named", "reason"),
    [
        ([node("Add", ["x", "x"], ["bytes"])], "Add on uint8", "Add computes with them"),
        (
            [
                node("Cast", ["x"], ["wide"], to=TensorProto.INT32),
                node("Add", ["wide", "wide"], ["twice"]),
                node("Cast", ["twice"], ["bytes"], to=TensorProto.UINT8),
            ],
            "Cast on uint8",
            "its steering would change by",
        ),
    ],
)
def test_uint8_that_wraps_around_is_kept_and_named(nodes, named, reason, caplog):
    with caplog.at_level(logging.INFO, "icnlm_ros"):
        _, found, (warning,) = converted(on_bytes(*nodes, values=48), SMALL)
    assert (named in warning, reason in caplog.text) == (True, True)
    assert found.tolist() == (SMALL + SMALL).sum(axis=(1, 2, 3)).tolist()


@pytest.mark.parametrize("kind", [torch_networks.Pilot, torch_networks.Transformer])
def test_torchs_opset_20_becomes_what_onnx_runtime_1_16_reads(kind):
    (model, steer), frames = torch_networks.exported(kind, 1, 20), pictures(4)
    assert ("Gelu" in operators(model)) == (kind is torch_networks.Transformer)
    model.ir_version = 10  # as torch's newer exporter writes it
    stored, found, warnings = converted(model, frames, input_std=(255,))
    assert (stored.opset_import[0].version, stored.ir_version, warnings) == (19, 9, [])
    assert found == pytest.approx(steer(planes(frames)), abs=1e-5)


def test_an_opset_that_cannot_be_lowered_is_named():
    model = after_sum(
        node("GridSample", ["x", "grid"], ["warped"]),
        node("ReduceMean", ["warped"], ["mean"], keepdims=0),
        node("Add", ["sum", "mean"], ["y"]),
        opset=20,
        grid=np.zeros((1, 2, 2, 2)),
    )
    stored, _, (warning,) = converted(model, SMALL)
    assert stored.opset_import[0].version == 20
    assert warning.startswith("ONNX Runtime 1.16 cannot load the network's opset 20; ")


class Examples(quantization.CalibrationDataReader):
    def __init__(self):
        self.feeds = ({"image": frame[None]} for frame in planes(pictures(16)))

    def get_next(self):
        return next(self.feeds, None)


def quantised(form, folder):
    """Quantise a small network with ONNX Runtime's own tool."""
    model, out = networks.planar(), folder / "quantised.onnx"
    del model.graph.node[2].input[2]  # the tool cannot read an empty bias
    model.graph.node[-1].CopyFrom(node("MatMul", ["features", "last"], ["steering"]))
    path, unsigned = networks.save(model, folder / "floats.onnx"), quantization.QuantType.QUInt8
    if form == "dynamic":
        quantization.quantize_dynamic(path, out, weight_type=unsigned)
    else:
        quantization.quantize_static(
            path,
            out,
            Examples(),
            quantization.QuantFormat[form],
            ["Conv", "MatMul", "Relu"],
            per_channel=True,
            reduce_range=True,  # or sums saturate on processors without VNNI
            activation_type=unsigned,
        )
    return onnx.load(out)


@pytest.mark.parametrize(
    ("form", "rejected"),
    [
        ("dynamic", {"DynamicQuantizeLinear", "ConvInteger", "MatMulInteger"}),
        ("QOperator", {"QLinearConv", "QLinearMatMul"}),
        ("QDQ", {"QuantizeLinear", "DequantizeLinear"}),
    ],
)
def test_a_quantised_network_is_run_in_floats(form, rejected, tmp_path):
    model, frames = quantised(form, tmp_path), pictures(16)
    assert rejected <= operators(model)
    assert ForeignNetwork.of(model, AdoptSettings()).feature_count == 60
    stored, found, warnings = converted(model, frames, input_std=(255,))
    assert (rejected & operators(stored), warnings) == (set(), [])
    assert element_types(stored) <= {FLOAT, TensorProto.INT64}
    own = networks.run(model, "steering", planes(frames)[:, None]).ravel()
    assert found == pytest.approx(own, abs=0.15 * own.std())


def test_a_network_that_depends_on_its_rounding_stays_quantised_and_is_named():
    model = after_sum(
        node("QuantizeLinear", ["sum", "step", "zero"], ["steps"]),
        node("DequantizeLinear", ["steps", "step", "zero"], ["y"]),
        step=6000,
    )
    model.graph.initializer.append(numpy_helper.from_array(np.array(3, np.int8), "zero"))
    _, found, (warning,) = converted(model, SMALL)
    assert "QuantizeLinear with a zero point" in warning
    assert found.tolist() == (6000 * np.round(SMALL.sum(axis=(1, 2, 3)) / 6000)).tolist()
