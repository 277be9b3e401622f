"""Each limit of TensorRT's parser, with a graph beyond it and one just within."""

import onnx
import pytest

from icnlm_ros.training.network.adoption.conversion import obstacles, tensorrt_limits

WEIGHTS = """
    int64[1] zero = {0}, int64[1] one = {1}, int64[1] k3839 = {3839}, int64[1] k3840 = {3840},
    int64[4] zeros = {0, 0, 0, 0}, int64[4] ones = {1, 1, 1, 1}, int64[1, 1] first = {0},
    int64[4] four = {0, 1, 2, 3}, int64[5] more = {0, 1, 2, 3, 4}, float two = {2},
    float[4] planar = {1, 1, 2, 2}, float[4] interleaved = {1, 2, 2, 1}, bool yes = {1}
"""
CHOICE = """most = ReduceMax<keepdims = 0>(x) bright = Greater(most, two)
    y = If(%s) <then_branch = a () => (float[] a) { %s }, else_branch = b () => (float[] b) {
    b = Neg(x) }>"""
BOTH_WAYS = 'y = RNN<direction = "bidirectional", activations = ["Tanh", "%s"]>(x, x, x)'


def parsed(body, opset=18):
    head = (
        f'<ir_version: 8, opset_import: ["": {opset}]> g (float[1, 3, 40, 4000] x) => (float[] y)'
    )
    return onnx.parser.parse_model(f"{head} <{WEIGHTS}> {{ {body} }}")


@pytest.mark.parametrize(
    ("named", "template", "beyond", "within"),
    [
        ("TopK with a K of 3840 or more", "y, at = TopK(x, %s)", "k3840", "k3839"),
        (
            "TopK with a K of 3840 or more",
            "k = Constant<value_ints = [%s]>() y, at = TopK(x, k)",
            "4000",
            "5",
        ),
        (
            "TopK with a K of 3840 or more",
            CHOICE % ("bright", "k = Constant<value = int64[1] {%s}>() a, at = TopK(x, k)"),
            "4000",
            "5",
        ),
        (
            "ReduceSum with computed axes",
            CHOICE % ("bright", "axes = Abs(one) a = ReduceSum(x, %s)"),
            "axes",
            "one",
        ),
        ("If with branches of different rank", CHOICE % ("%s", "a = Squeeze(x)"), "bright", "yes"),
        ("OneHot with computed depth", "n = Abs(one) y = OneHot(x, %s, planar)", "n", "one"),
        ("Slice without axes", "y = Slice(x, %s)", "zero, one", "zeros, ones"),
        ("Slice without axes", "y = Slice(x, zeros, ones, %s, ones)", "", "four"),
        ("Pow on int64", "y = Pow(x, %s)", "one", "two"),
        ("MatMul on int32", "n = Cast<to = %s>(x) m = MatMul(n, n) y = Cast<to = 1>(m)", "6", "1"),
        ("Cast on uint16", "n = Cast<to = %s>(x) y = Cast<to = 1>(n)", "4", "6"),
        ("Unsqueeze on 9 axes", "y = Unsqueeze(x, %s)", "more", "four"),
        ("GridSample on 5 axes", "v = Unsqueeze(x, zero) y = GridSample(%s)", "v, v", "x, x"),
        ("Einsum with capital letters", 'y = Einsum<equation = "%s">(x)', "abcD->a", "a...->a"),
        ("Einsum with a diagonal", 'y = Einsum<equation = "%s">(x, x)', "abcc,abcd", "abcd,abcd"),
        ("ScatterND with this reduction", "y = ScatterND%s(x, first, x)", '<reduction="none">', ""),
        ("RNN with other activations in each direction", BOTH_WAYS, "Relu", "Tanh"),
        (
            "Resize in cubic mode beyond the last 2 axes",
            'y = Resize<mode = "cubic">(x, , %s)',
            "interleaved",
            "planar",
        ),
        (
            "Resize with this nearest_mode",
            'y = Resize<coordinate_transformation_mode = "%s", nearest_mode = "ceil">(x, , planar)',
            "tf_half_pixel_for_nn",
            "asymmetric",
        ),
    ],
)
def test_a_limit_is_named(named, template, beyond, within):
    assert tensorrt_limits.rejected(parsed(template % beyond)) == [named]
    assert tensorrt_limits.rejected(parsed(template % within)) == []


def test_the_k_of_opset_9_is_an_attribute():
    (warning,) = obstacles.warnings(parsed("y, at = TopK<k = 3900>(x)", 9))
    assert "TopK with a K of 3840 or more" in warning


def test_a_deformable_convolution_needs_the_same_pads_on_both_sides():
    uneven, even = (f"y = DeformConv<pads = [0, 1, 0, {end}]>(x, x, x)" for end in (0, 1))
    assert tensorrt_limits.rejected(parsed(uneven, 19)) == ["DeformConv with uneven pads"]
    assert tensorrt_limits.rejected(parsed(even, 19)) == []


@pytest.mark.parametrize("inputs", ["zero, at, one", "zero, one, at"])
def test_a_shape_that_depends_on_the_image_is_named(inputs):
    body = f"row = Squeeze(x) top = ReduceMax(row) n = Cast<to = 7>(top) at = Reshape(n, one) \
        y = Slice(x, {inputs})"
    (warning,) = obstacles.warnings(parsed(body))
    assert warning.startswith("TensorRT may reject the network's Slice, whose shape depends on ")
