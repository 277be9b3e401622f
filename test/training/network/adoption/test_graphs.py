"""Reading and wrapping a foreign graph."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

from icnlm_ros import IcnlmError
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.network.adoption import graph_file
from icnlm_ros.training.network.adoption.inputs import find_input
from icnlm_ros.training.network.adoption.readout import fit_readout
from support import networks
from support.graphs import flat, wrapped
from support.networks import FLOAT, node
from support.timelines import seeds

CODES = {"bgr": cv2.COLOR_RGB2BGR, "yuv": cv2.COLOR_RGB2YUV, "gray": cv2.COLOR_RGB2GRAY}


@given(seeds, st.sampled_from(["rgb", *CODES]), st.booleans())
def test_the_network_gets_what_opencv_would_give_it(seed, colour, channels_last):
    random = np.random.default_rng(seed)
    rgb = random.integers(0, 256, (4, 6, 3), np.uint8)
    pixels = (cv2.cvtColor(rgb, CODES[colour]) if colour in CODES else rgb).reshape(4, 6, -1)
    mean, std = random.uniform(1, 200, (2, pixels.shape[2]))
    order = (0, 1, 2) if channels_last else (2, 0, 1)
    expected = ((pixels - mean) / std).transpose(order)
    backend = wrapped(
        flat([1, *expected.shape]), input_colour=colour, input_mean=(*mean,), input_std=(*std,)
    )
    found = backend.run(rgb)["features"][0, 1:]
    assert found == pytest.approx(expected.ravel(), abs=1.01 / std.min())


@pytest.mark.parametrize(
    ("kind", "given", "output", "index"),
    [
        ("planar", {"input_std": (255,)}, "steering", 0),
        ("interleaved", {"input_colour": "bgr", "steering_output": "1"}, "steering:0", 0),
        (
            "dense",
            {"input_mean": (110,), "input_std": (50,), "steering_output": "controls:1"},
            "controls",
            1,
        ),
    ],
)
def test_the_features_are_the_output_and_the_last_linear_layers_input(kind, given, output, index):
    build, prepare, _ = networks.KINDS[kind]
    model, image = build(), find_input(build().graph, AdoptSettings())
    size = (image.height, image.width, 3)
    rgb = np.random.default_rng(0).integers(0, 256, size, np.uint8)
    inputs = [prepare(np.vstack([rgb, rgb]))]
    own, layer = (networks.run(model, name, inputs)[0] for name in (output, "features"))
    found = wrapped(model, **given).run(rgb)["features"][0]
    assert found == pytest.approx(np.r_[own[index], layer], abs=0.05 if kind == "dense" else 1e-4)


def test_a_branch_that_reads_from_outside_itself_is_kept():
    def branch(operator):
        output = helper.make_tensor_value_info(operator, FLOAT, [1, 1])
        return helper.make_graph([node(operator, ["sum"], [operator])], operator, [], [output])

    condition = node("Constant", [], ["yes"], value=numpy_helper.from_array(np.array(True)))
    choice = node("If", ["yes"], ["y"], then_branch=branch("Neg"), else_branch=branch("Abs"))
    backend = wrapped(flat([1, 3, 2, 2], condition, choice, output="y"))
    assert backend.run(np.ones((2, 2, 3), np.uint8))["features"][0].tolist() == [-12] + 12 * [1]


@given(seeds)
def test_the_graph_computes_the_readout(seed):
    random = np.random.default_rng(seed)
    layer = random.integers(0, 100, (400, 12)).astype(float)
    layer[:, :2] += random.choice([0, 150], (400, 1)) * [[1, 0]]
    values = np.column_stack([layer.sum(axis=1), layer])
    angles = -0.05 * (values[:, 0] - 675) + random.normal(0, 1, 400) + 0.1 * layer[:, 0]
    margin = fit_margin(angles)
    readout = fit_readout(values, angles, values, np.arange(400) % 4, margin)
    readout = replace(readout, both_ways=False)  # a few seeds would add the mirror image's features
    image = layer[0].astype(np.uint8).reshape(2, 2, 3)
    found = wrapped(flat([1, 2, 2, 3]), readout).run(image)["features"][0]
    curve = np.interp(values[0, 0], readout.knots, readout.heights)
    expected = [curve, *(values[0] - readout.centre) @ readout.projection, 16]
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_error_is_estimated_from_the_layer_and_a_mirror_is_used_if_it_helps(symmetric):
    random = np.random.default_rng(0)
    layer = random.integers(0, 100, (2000, 12)).astype(float)
    layer[:, 0] = random.choice([0, 250], 2000)
    layer[:, 1] = 250 - layer[:, 0]
    values, hard = np.column_stack([layer.sum(axis=1), layer]), layer[:, 0] > 0
    angles = 0.1 * (values[:, 0] - 745) + random.normal(3, 1 + 4 * hard)
    mirrored = values.copy()
    if symmetric:
        mirrored[:, 0] = 775 - 10 * angles
    readout = fit_readout(values, angles, mirrored, np.arange(2000) % 2, fit_margin(angles))
    assert readout.both_ways == symmetric
    backend = wrapped(flat([1, 2, 2, 3]), replace(readout, errors=readout.errors[:, -1:]))
    images = layer.astype(np.uint8).reshape(-1, 2, 2, 3)[:100]
    log_errors = np.array([backend.run(image)["log_error"][0, 0] for image in images])
    assert log_errors[hard[:100]].min() > log_errors[~hard[:100]].max() + 0.2
    if symmetric:
        assert readout.straight == pytest.approx(3, abs=0.3)
        direct, flipped = (backend.run(each) for each in (images[0], images[0, :, ::-1]))
        for name in ("features", "log_error"):
            assert direct[name].reshape(2, -1) == pytest.approx(flipped[name].reshape(2, -1)[::-1])


def with_second_input():
    model = networks.planar()
    model.graph.input.append(helper.make_tensor_value_info("speed", FLOAT, [1, 1]))
    return model


def with_custom_operator():
    model = flat([1, 3, 4, 4], node("Swirl", ["sum"], ["y"], domain="acme"), output="y")
    model.opset_import.append(helper.make_opsetid("acme", 1))
    return model


def with_huge_tensor():
    size = node("Constant", [], ["size"], value=numpy_helper.from_array(np.array([2**20, 2**20])))
    more = size, node("Expand", ["sum", "size"], ["huge"]), node("ReduceMax", ["huge"], ["y"])
    return flat([1, 3, 4, 4], *more, output="y")


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (with_second_input, "", "has 2 inputs (image, speed)"),
        (with_custom_operator, "", "not standard ONNX (acme.Swirl)"),
        (lambda: flat([1, 3, 4, 4], node("Swirl", ["sum"], ["y"]), output="y"), "", "(Swirl)"),
        (lambda: flat([1, 3, 4, 4], opset=999), "", "its opset 999 is newer than onnx"),
        (with_huge_tensor, "", "huge has 1,099,511,627,776 values"),
        (lambda: networks.planar([1, 3, "h", "w"]), "", "(1, 3, ?, ?); export it with a fixed"),
        (lambda: networks.planar([1, 3, 2000, 2000]), "", "limit of 1,048,576 pixels"),
        (lambda: networks.planar([1, 3, 20, 20]), "", "ONNX Runtime cannot run it"),
        (lambda: flat([1, 2, 4, 4]), "", "one image of 1 or 3 channels"),
        (lambda: flat([1, 3, 4, 4], element_type=TensorProto.INT64), "", "x is int64"),
        (networks.interleaved, "", "--steering-output, from throttle:0, steering:0"),
        (networks.dense, "--steering-output 2", "no output '2'"),
        (networks.planar, "--features fc3", "last linear layers take image, b, scene, features"),
        (networks.planar, "--input-mean 1 2", "one value, or one for each"),
        (networks.dense, "--steering-output 1 --input-colour yuv", "must be gray"),
        (networks.interleaved, "--steering-output 1 --input-std 255", "takes uint8 pixels"),
    ],
)
def test_a_graph_that_cannot_be_adopted_is_refused(make, options, words, refused, tmp_path):
    path = networks.save(make(), tmp_path / "net.onnx")
    line = refused("adopt", path, tmp_path, "--out", tmp_path / "model", *options.split())
    assert line.startswith(f"error: {path}: ")
    assert words in line


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (node("Mul", ["sum", "zero"], ["y"]), "gives 0 for every frame"),
        (node("Div", ["sum", "zero"], ["y"]), "gives NaN or infinity"),
        (node("RandomNormalLike", ["sum"], ["y"]), "answers one frame in two ways"),
    ],
)
def test_a_network_of_no_use_is_refused(more, words, segment, icnlm, tmp_path):
    path = networks.save(flat([1, 3, 4, 4], more, output="y", zero=[0]), tmp_path / "net.onnx")
    code, _, error = icnlm("adopt", path, segment, "--out", tmp_path / "model")
    assert (code, words in error.splitlines()[-1]) == (1, True)


@pytest.mark.parametrize("location", ["../secret", "ABSOLUTE", "link", ""])
@pytest.mark.parametrize("as_constant", [False, True])
def test_no_file_outside_its_folder_is_read(location, as_constant, tmp_path):
    (secret := tmp_path / "secret").write_bytes(bytes(4))
    (folder := tmp_path / "net").mkdir()
    (folder / "link").symlink_to(secret)
    tensor = TensorProto(name="z", data_type=FLOAT, dims=[1], data_location=TensorProto.EXTERNAL)
    tensor.external_data.add(key="location", value=location.replace("ABSOLUTE", str(secret)))
    model = flat([1, 3, 4, 4], node("Add", ["sum", "z"], ["y"]), output="y")
    if as_constant:
        model.graph.node.insert(0, node("Constant", [], ["z"], value=tensor))
    else:
        model.graph.initializer.append(tensor)
    (folder / "net.onnx").write_bytes(model.SerializeToString())
    with pytest.raises(IcnlmError, match="lies outside its folder"):
        graph_file.read_graph(folder / "net.onnx")


def test_weights_beside_it_must_be_whole_and_count_towards_its_size(tmp_path, monkeypatch):
    path = tmp_path / "net.onnx"
    networks.save(networks.planar(), path, save_as_external_data=True, location="weights")
    assert graph_file.read_graph(path) == networks.planar()
    with monkeypatch.context() as patch:
        patch.setattr(graph_file, "MAX_BYTES", 100_000)
        with pytest.raises(IcnlmError, match="with its weights, over the limit"):
            graph_file.read_graph(path)
    (tmp_path / "weights").write_bytes(bytes(10))
    with pytest.raises(IcnlmError, match="cut short"):
        graph_file.read_graph(path)
    (tmp_path / "weights").unlink()
    with pytest.raises(IcnlmError, match="which is missing"):
        graph_file.read_graph(path)


@given(st.one_of(st.binary(max_size=40), st.integers(1, 900)))
def test_a_file_that_is_no_whole_graph_is_named(tmp_path, content):
    whole = flat([1, 3, 16, 16]).SerializeToString()
    (path := tmp_path / "net.onnx").write_bytes(
        whole[:content] if type(content) is int else content
    )
    with pytest.raises(IcnlmError, match="export"):
        graph_file.read_graph(path)
