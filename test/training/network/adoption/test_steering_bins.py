"""Networks that classify their steering."""

import numpy as np
import pytest
from scipy.special import softmax

from icnlm_ros.training.network.adoption.steering import bins_by_labels
from support import networks
from support.graphs import pictures, steering, wrapped
from support.networks import FLOAT, node

WEIGHTS = np.random.default_rng(0).normal(0, 0.004, (12, 5))
EVEN, UNEVEN = np.linspace(-1, 1, 5), (-30, -5, 0, 5, 30)


def categorical(*outputs):
    nodes = [
        node("Flatten", ["x"], ["flat"]),
        node("MatMul", ["flat", "weights"], ["logits"]),
        node("Softmax", ["logits"], ["angle"]),
        node("LogSoftmax", ["logits"], ["logarithms"]),
        node("MatMul", ["flat", "others"], ["pedal"]),
        node("Softmax", ["pedal"], ["throttle"]),
        node("Concat", ["throttle", "angle"], ["both"], axis=1),
    ]
    declared = [(name, FLOAT, [1, "values"]) for name in outputs]
    weights = {"weights": WEIGHTS, "others": WEIGHTS[::-1, :3]}
    return networks.graph(nodes, [("x", FLOAT, [1, 2, 2, 3])], declared, weights)


@pytest.mark.parametrize(
    ("outputs", "given", "angles"),
    [
        (["angle"], {}, EVEN),
        (["logarithms"], {}, EVEN),
        (["throttle", "angle"], {"steering_output": "angle"}, EVEN),
        (["both"], {"steering_output": "both:3-7"}, EVEN),
        (["logits"], {"steering_bins": (20, -20)}, -20 * EVEN),
        (["angle"], {"steering_bins": UNEVEN}, UNEVEN),
        (["angle"], {"steering_output": "angle:1"}, (0, 1, 0, 0, 0)),
    ],
)
def test_the_steering_is_the_mean_angle_of_the_bins(outputs, given, angles):
    frames = pictures(4, 2, 2)
    expected = softmax(frames.reshape(4, 12) @ WEIGHTS, axis=1) @ angles
    found = steering(wrapped(categorical(*outputs), **given), frames)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("outputs", "options", "words"),
    [
        (["angle", "throttle"], "", "--steering-output, from angle (5 bins), throttle (3 bins)"),
        (["logits"], "", "the logits of bins, name it and give --steering-bins -1 1"),
        (["both"], "--steering-output both:3-8", "has no output 'both:3-8'"),
        (["angle"], "--steering-bins -1 0 1", "does not fit the 5 values of angle"),
        (["angle"], "--steering-bins 1 1", "does not fit the 5 values of angle"),
        (["angle"], "--steering-output 2 --steering-bins -1 1", "name all bins as the output"),
    ],
)
def test_bins_that_are_unclear_are_asked_about(outputs, options, words, refused, tmp_path):
    path = networks.save(categorical(*outputs), tmp_path / "net.onnx")
    line = refused("adopt", path, tmp_path, "--out", tmp_path / "model", *options.split())
    assert line.startswith(f"error: {path}: ")
    assert words in line


def test_classes_that_are_out_of_order_get_the_angles_of_their_labels():
    classes = np.arange(300) % 3  # left, right, forward
    shares, angles = np.eye(3)[classes], np.array([20.0, -20.0, 0.0])[classes]
    assert bins_by_labels(shares, (-1, 0, 1), angles) == pytest.approx([20, -20, 0], abs=0.3)
    assert bins_by_labels(shares[:, [0, 2, 1]], (-1, 0, 1), angles) is None
