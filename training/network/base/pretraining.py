"""Train a base network on rendered roads.

It learns to keep to either side of the road, or to its middle, as it is told. It predicts the
steering curvature for several look-aheads at once. Its features then separate the
bend, the offset and the heading, so that a car of any size and speed can recombine them. It also
predicts the lane's curvature at a few distances ahead.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.synthetic.render import RenderedRoads, render_roads
from icnlm_ros.training.data.synthetic.views import FORECASTS, View
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.batches import Batches, RenderedFrames
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.descent import Descent
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import RECIPES, Recipe

LOOK_AHEADS = (1.0, 0.7, 1.5, math.inf)  # multiples of the view's; infinity gives the bend alone
OUTPUTS = len(LOOK_AHEADS) + FORECASTS
SPREAD = 1.5  # divides the compressed curvatures, so that their variance is about 1, like z's
_SIDES = {False: (-1, -1, 0), True: (-1, 0, 0)}  # on roads, and for a model car; the mirror adds 1
_STREAM = 0  # the renderer's random stream; models take their frames from another


class Effort(NamedTuple):
    frames: int
    steps: int
    batch_size: int
    learning_rate: float


def base_recipe(view: View) -> Recipe:
    """Return the default recipe with less weight decay, since rendered frames are plentiful."""
    return replace(RECIPES["default"], view=view, weight_decay=0.05)


def base_labels(roads: RenderedRoads, view: View) -> Array:
    """Return asinh(curvature / gentle_bend) / SPREAD, so that sharp bends do not dominate."""
    steering = [roads.curvatures(view.look_ahead * k, view.model_car) for k in LOOK_AHEADS]
    return np.arcsinh(np.column_stack([*steering, roads.ahead]) / view.gentle_bend) / SPREAD


def pretrain(
    view: View, effort: Effort, start: PilotNet | None, seed: int, cluster: Cluster, path: Path
) -> dict[str, Array]:
    """Train a base network, with a checkpoint beside ``path``, and return its weights."""
    checkpoint = path.with_suffix(f".checkpoint-{seed}")
    roads = render_roads(view, effort.frames, (_STREAM, seed), _SIDES[view.model_car])
    frames = RenderedFrames(roads, base_labels(roads, view), effort.batch_size)
    recipe = replace(base_recipe(view), learning_rate=effort.learning_rate)
    present = objectives.regression(np.asarray, recipe.robust_loss, len(LOOK_AHEADS))
    objective = objectives.with_forecast(present, FORECASTS)
    batches = Batches([frames], recipe, seed)
    descent = Descent("base network", batches, objective, effort.steps, checkpoint)
    weights = descent.run(start, cluster, None).cpu().state_dict()
    checkpoint.unlink()
    # Half precision in the matrices changes the outputs far less than another seed does.
    return {name: (w.half() if w.ndim > 1 else w).numpy() for name, w in weights.items()}
