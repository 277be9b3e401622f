"""Networks that take more than one image."""

import numpy as np
import pytest

from support import networks
from support.graphs import flat, pictures, steering, wrapped
from support.networks import FLOAT, node


def with_command(batch="n"):
    nodes = [
        node("Flatten", ["x"], ["flat"]),
        node("Concat", ["flat", "command"], ["joined"], axis=1),
        node("MatMul", ["joined", "weights"], ["y"]),
    ]
    inputs = [("command", FLOAT, [batch, 3]), ("x", FLOAT, [batch, 2, 2, 3])]
    weights = {"weights": np.r_[np.ones(12), 100, 200, 300][:, None]}
    return networks.graph(nodes, inputs, [("y", FLOAT, [batch, 1])], weights)


@pytest.mark.parametrize("batch", ["n", 4])
@pytest.mark.parametrize(("values", "added"), [("0", 0), ("0,1,0", 200)])
def test_a_second_input_is_held_at_the_stated_values(batch, values, added):
    frames, backend = (
        pictures(3, 2, 2),
        wrapped(with_command(batch), fixed_input=[f"command={values}"]),
    )
    assert steering(backend, frames) == pytest.approx(frames.sum(axis=(1, 2, 3)) + added)


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        (with_command(), "", "as --fixed-input command=0"),
        (with_command(), "--fixed-input speed=0", "for one of command, x"),
        (with_command(), "--fixed-input command=1,2", "takes 3 values"),
        (flat([1, 3, 32, 64, 3]), "", "several frames at once"),
        (flat([1, 12, 32, 64]), "", "several frames at once"),
    ],
)
def test_what_is_missing_is_named(graph, options, words, refused, tmp_path):
    path = networks.save(graph, tmp_path / "net.onnx")
    assert words in refused("adopt", path, tmp_path, "--out", tmp_path / "model", *options.split())
