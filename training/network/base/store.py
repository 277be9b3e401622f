"""Load base networks and rendered frames, from the package or from the cache."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from icnlm_ros.common.files import read_arrays, write_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.frames.cache_entry import filled
from icnlm_ros.training.data.synthetic import render
from icnlm_ros.training.data.synthetic.views import SHIPPED, View
from icnlm_ros.training.network.base.pretraining import OUTPUTS, Effort, base_recipe, pretrain
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.pilotnet import PilotNet

SHIPPED_FOLDER = Path(__file__).with_name("weights")
_SHIPPED_EFFORT, _OWN_EFFORT = Effort(90_000, 18_000, 256, 6e-3), Effort(16_000, 3_000, 32, 1e-3)
_ROADS_STREAM = 1  # differs from pretraining's random stream, so these frames are new to a base
_PART, _MAX_PARTS = 2000, 16  # frames are cached in parts, so that a longer run adds to them
_log = logging.getLogger(__name__)


def load_base(view: View, cache: Path, device: torch.device) -> PilotNet:
    """Load a shipped base. For another view, fine-tune its car type's narrowest, and cache it."""
    for name, shipped in SHIPPED.items():
        if view == shipped:
            return _network(read_arrays(SHIPPED_FOLDER / f"{name}.npz"), view)
    nearest = next(name for name, each in SHIPPED.items() if each.model_car == view.model_car)
    source = SHIPPED_FOLDER / f"{nearest}.npz"
    place = cache / "bases" / _name(view, _OWN_EFFORT, hashlib.sha256(source.read_bytes()).digest())

    def train() -> dict[str, Array]:
        _log.info(
            "this camera sees less than the shipped base networks do, so one is trained for it; "
            "that takes a few minutes, and it is kept in %s",
            place,
        )
        start = _network(read_arrays(source), view)
        return pretrain(view, _OWN_EFFORT, start, 0, Cluster(device), place)

    return _network(_cached(place, train), view)


def load_roads(view: View, side: int, count: int, cache: Path) -> render.RenderedRoads:
    """Return about ``count`` rendered frames. A view and a side always give the same ones."""

    def part(number: int) -> dict[str, Array]:
        seed = (_ROADS_STREAM, number)
        place = cache / "roads" / _name(view, side, _PART, seed)
        return _cached(place, lambda: vars(render.render_roads(view, _PART, seed, [side])))

    numbers = range(min(max(count // _PART, 1), _MAX_PARTS))
    parts = [part(number) for number in progress(numbers, "rendering roads", "parts")]
    return render.RenderedRoads(**{n: np.concatenate([p[n] for p in parts]) for n in parts[0]})


def _name(*key: object) -> str:
    return hashlib.sha256(repr((key, render.VERSION)).encode()).hexdigest()[:20]


def _cached(folder: Path, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """Return the arrays that the folder caches. Call ``make`` if they are missing or damaged."""
    entry = filled(folder / "entry", lambda new: write_arrays(new / "arrays.npz", make()))
    return read_arrays(entry / "arrays.npz")


def build_shipped(name: str, folder: Path, seed: int, cluster: Cluster) -> None:
    path = folder / f"{name}.npz"
    write_arrays(path, pretrain(SHIPPED[name], _SHIPPED_EFFORT, None, seed, cluster, path))


def _network(arrays: dict[str, Array], view: View) -> PilotNet:
    network = PilotNet(base_recipe(view), OUTPUTS)
    network.load_state_dict({n: torch.from_numpy(a) for n, a in arrays.items()})
    return network.eval()
