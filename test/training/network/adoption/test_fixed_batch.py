"""Graphs that were exported with a whole batch as the example."""

import numpy as np
import pytest

from support import networks, torch_networks
from support.graphs import constant, flat, pictures, planes, steering, wrapped
from support.networks import node


@pytest.mark.parametrize(
    ("kind", "batch"),
    [
        (torch_networks.Pilot, 64),
        (torch_networks.Pilot, 6),  # as many frames as filters
        (torch_networks.Transformer, 8),  # as many as patches, and as values in a token
        (torch_networks.Recurrent, 8),
    ],
)
def test_one_frame_gets_the_steering_that_torch_gives_it(kind, batch):
    (model, steer), frames = torch_networks.exported(kind, batch, 17), pictures(4)
    found = steering(wrapped(model, input_std=(255,)), frames)
    assert found == pytest.approx(steer(planes(frames)), abs=1e-5)


@pytest.mark.parametrize("width", [12, -1])
def test_a_batch_that_is_declared_free_but_fixed_in_a_reshape_is_found(width):
    model = flat(["n", 3, 2, 2])
    model.graph.node[0].CopyFrom(node("Reshape", ["x", "shape"], ["flat"]))
    model.graph.node.insert(0, constant("shape", [4, width]))
    frames = pictures(3, 2, 2)
    assert steering(wrapped(model), frames).tolist() == frames.sum(axis=(1, 2, 3)).tolist()


def test_a_reshape_to_the_number_of_outputs_is_not_taken_for_a_batch():
    both = node("MatMul", ["sum", "signs"], ["both"]), node("Reshape", ["both", "shape"], ["y"])
    model = flat(["n", 3, 2, 2], constant("shape", [2]), *both, output="y", signs=[[1, -1]])
    found = steering(wrapped(model, steering_output="y:1"), np.ones((1, 2, 2, 3), np.uint8))
    assert found.tolist() == [-12]


@pytest.mark.parametrize("batch", [8, 2**30])
def test_frames_that_affect_each_other_or_are_too_many_to_run_are_refused(batch, refused, tmp_path):
    more = node("ReduceMean", ["sum"], ["mean"], axes=[0]), node("Sub", ["sum", "mean"], ["y"])
    path = networks.save(flat([batch, 3, 4, 4], *more, output="y"), tmp_path / "net.onnx")
    line = refused("adopt", path, tmp_path, "--out", tmp_path / "model")
    assert line.startswith(f"error: {path}: takes a batch of {batch} frames")
    assert "with one frame as the example" in line
