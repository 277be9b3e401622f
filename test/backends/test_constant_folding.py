"""A tensor becomes a weight if, and only if, it is the same for every frame."""

import numpy as np
import pytest

onnx = pytest.importorskip("onnx")

from icnlm_ros.backends.constant_folding import fold_constants, has_constant_parts  # noqa: E402
from icnlm_ros.backends.onnx_graph import evaluate  # noqa: E402
from support.fixtures import FIXTURES  # noqa: E402

IMAGE = np.float32([[0, 2, 0, 4]])


def parsed(body):
    head = '<ir_version: 8, opset_import: ["": 17]> test (float[1, 4] x) => (float[] y)'
    return onnx.parser.parse_model(f"{head} {{ {body} }}")


def operators(model):
    return [node.op_type for node in model.graph.node]


@pytest.mark.parametrize("name", ["model_v1", "model_v2", "model_v3", "model_v3_adopted"])
def test_a_stored_network_loses_its_shape_arithmetic_and_keeps_its_outputs(name):
    stored = onnx.load(FIXTURES / name / "network.onnx")
    folded = fold_constants(stored)
    onnx.checker.check_model(folded, full_check=True)
    weights = {weight.name for weight in folded.graph.initializer}
    slices = [node for node in folded.graph.node if node.op_type == "Slice"]
    assert "Shape" not in operators(folded)
    assert weights >= {bound for node in slices for bound in node.input[1:]}
    assert folded.graph.output == stored.graph.output
    image = np.float32(np.load(FIXTURES / name / "probes.npz")["image"][:1].transpose(0, 3, 1, 2))
    before, after = evaluate(stored, image), evaluate(folded, image)
    for output, expected in before.items():
        assert after[output] == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_a_branch_that_a_shape_chooses_takes_the_place_of_its_if():
    """Both Ifs have a tensor `inner`, and the shape after them is known only once they are gone."""
    model = parsed("""
        size = Size(x)
        four = Constant<value_int = 4>()
        fits = Equal(size, four)
        a = If(fits) <
            then_branch = yes () => (float[] inner) { inner = Squeeze(x) },
            else_branch = no () => (float[] inner) { inner = Identity(x) }>
        other = Not(fits)
        b = If(other) <
            then_branch = yes () => (float[] inner) { inner = Abs(x) },
            else_branch = no () => (float[] inner) { inner = Neg(x) }>
        shape = Shape(a)
        y = Reshape(b, shape)
    """)
    folded = fold_constants(model)
    assert (has_constant_parts(model), has_constant_parts(folded)) == (True, False)
    assert operators(folded) == ["Neg", "Identity", "Reshape"]
    assert evaluate(folded, IMAGE)["y"].tolist() == [0, -2, 0, -4]


def test_a_shape_that_the_pixels_decide_is_no_constant():
    model = parsed("at = NonZero(x) less = Neg(at) count = Size(less) y = Cast<to = 1>(count)")
    assert not has_constant_parts(model)
    assert evaluate(fold_constants(model), IMAGE)["y"] == 4


def test_noise_is_no_constant():
    model = parsed("noise = RandomNormal<shape = [1, 4]>() y = Add(x, noise)")
    assert operators(fold_constants(model)) == ["RandomNormal", "Add"]


def test_absent_inputs_at_the_end_are_dropped():
    model = parsed("most = Constant<value_float = 3.0>() y = Clip(x, , most)")
    model.graph.node.append(onnx.helper.make_node("Clip", ["y", "most", ""], ["z"]))
    model.graph.output[0].name = "z"
    inputs = [list(node.input) for node in fold_constants(model).graph.node]
    assert inputs == [["x", "", "most"], ["y", "most"]]
