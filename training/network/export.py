"""Run a trained network on many frames, and export it to ONNX."""

import copy
import io
import warnings
from collections.abc import Callable

import numpy as np
import onnx
import torch

from icnlm_ros.backends.constant_folding import fold_constants
from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.backends.proof import TOLERANCES
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import NETWORK_INPUT, NETWORK_OUTPUTS, OFFSET_OUTPUT
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.pilotnet import Deployed, PilotNet

_OPSET = 17  # TensorRT 10.3 and ONNX Runtime 1.16 both read it
_BATCH = 64


def run_network(
    network: PilotNet, images: Array, offset_weights: Array | None = None, with_maps: bool = False
) -> dict[str, Array]:
    """Return the deployed outputs for images of shape (n, height, width, 3)."""
    with torch.inference_mode():
        outputs = Deployed(network, offset_weights, with_maps)(as_input(network, images))
    names = (*NETWORK_OUTPUTS, OFFSET_OUTPUT)
    return {name: out.cpu().numpy() for name, out in zip(names, outputs, strict=False)}


def run_in_batches(
    network: PilotNet, images: Callable[[Array], Array], rows: Array
) -> dict[str, Array]:
    """Return the deployed outputs for ``images(rows)``, loading a batch at a time."""
    parts = [run_network(network, images(each)) for each in split_into_batches(rows)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def split_into_batches(rows: Array) -> list[Array]:
    return np.split(rows, range(_BATCH, len(rows), _BATCH))


def as_input(network: PilotNet, images: Array) -> torch.Tensor:
    """Convert images (n, height, width, 3) to a float NCHW tensor on the network's device."""
    device = next(network.parameters()).device
    return torch.from_numpy(images).to(device).permute(0, 3, 1, 2).float()


def run_on_all(
    network: PilotNet, data: TrainingSet, scene_rows: Array, offset_weights: Array | None = None
) -> dict[str, Array]:
    """Return the outputs for every row, but the large ``scene`` only for ``scene_rows``."""
    first = run_network(network, data.images(np.zeros(1, int)), offset_weights)
    shapes = {name: out.shape[1] for name, out in first.items()}
    kept = {name: scene_rows if name == "scene" else np.ones(len(data), bool) for name in shapes}
    outputs = {name: np.empty((kept[name].sum(), shapes[name]), np.float32) for name in shapes}
    filled = dict.fromkeys(shapes, 0)
    for rows in progress(split_into_batches(np.arange(len(data))), "features", "batches"):
        for name, values in run_network(network, data.images(rows), offset_weights).items():
            values = values[kept[name][rows]]
            outputs[name][filled[name] : filled[name] + len(values)] = values
            filled[name] += len(values)
    return outputs


def own_angles(network: PilotNet, images: Array, margin: Margin) -> Array:
    """Return the network's angles without the head, averaged over each frame and its mirror."""
    features = run_in_batches(network, images.__getitem__, np.arange(len(images)))["features"]
    return margin.both_ways(features.reshape(len(images), 2, -1) @ network.answer_weights())


def export(
    network: PilotNet, images: Array, offset_weights: Array | None = None
) -> tuple[bytes, dict[str, Array]]:
    """Return the ONNX graph, checked against torch on these images, and the model's probes."""
    network = copy.deepcopy(network).cpu()
    example = torch.zeros(1, 3, *images.shape[1:3])
    graph, expected = io.BytesIO(), run_network(network, images, offset_weights, True)
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but needs no further package and takes no time.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            Deployed(network, offset_weights, with_maps=True),
            (example,),
            graph,  # type: ignore[arg-type]
            input_names=[NETWORK_INPUT],
            output_names=list(expected),
            opset_version=_OPSET,
            dynamo=False,
        )
    # The exporter leaves the arithmetic of each `chunk` to be done at run time.
    folded = bytes(fold_constants(onnx.load_from_string(graph.getvalue())).SerializeToString())
    backend = OnnxRuntimeBackend(folded)
    for index, image in enumerate(images):
        for name, actual in backend.run(image).items():
            allowed = TOLERANCES["fp32"].raw / 10 * max(np.abs(expected[name]).max(), 1.0)
            if not np.abs(actual - expected[name][index]).max() <= allowed:
                raise IcnlmError(f"the ONNX graph's {name} differs from torch's; try another torch")
    return folded, {NETWORK_INPUT: images, **expected}
