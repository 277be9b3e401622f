"""Store a network as plain arrays, from which training can continue."""

import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.files import read_arrays
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import read_checked, read_manifest, stored_fields
from icnlm_ros.training.data.synthetic.views import View
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import Recipe

WEIGHTS_FILE = "weights.npz"
_RECIPE = "recipe"  # the key of the recipe's JSON; the other keys are those of the state dict


def pack_weights(network: PilotNet, recipe: Recipe) -> bytes:
    """Return the content of WEIGHTS_FILE. Unlike the ONNX graph, it keeps batch norm unfolded."""
    arrays: dict[str, Any] = {n: value.cpu().numpy() for n, value in network.state_dict().items()}
    arrays[_RECIPE] = json.dumps(asdict(recipe))
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def read_network(folder: Path) -> tuple[PilotNet, Recipe]:
    manifest = read_manifest(folder)
    if WEIGHTS_FILE not in manifest["checksums"]:
        raise IcnlmError(
            f"{folder}: the model keeps no weights to go on from, being adopted or of format 1; "
            "use `icnlm calibrate`, or train a new one"
        )
    read_checked(folder, WEIGHTS_FILE, manifest)
    arrays = read_arrays(folder / WEIGHTS_FILE)
    stored = json.loads(arrays.pop(_RECIPE).item())
    geometry, view = stored.pop("geometry"), stored.pop("view", None)
    stored.pop("offset_share", None)  # releases up to 1.3 have it
    fields = {name: _as_tuples(value) for name, value in stored.items()}
    recipe = Recipe(
        **fields,
        geometry=geometry and Geometry(**stored_fields(geometry)),
        view=view and View(**view),
    )
    network = PilotNet(recipe, len(arrays["output.bias"]))
    arrays.setdefault("side_weights", network.side_weights.detach().numpy())  # release 1.3 has none
    network.load_state_dict({name: torch.from_numpy(value) for name, value in arrays.items()})
    return network.eval(), recipe


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
