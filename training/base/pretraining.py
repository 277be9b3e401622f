"""Training a base network on rendered roads.

It gives a view's curvature for several look-aheads at once. Its features then tell the bend, the
offset and the heading apart, and a car of any size and speed finds its own mix of them.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.base.views import View
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.batches import Batches, RenderedFrames
from icnlm_ros.training.network.cluster import Cluster
from icnlm_ros.training.network.descent import Descent
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import RECIPES, Recipe
from icnlm_ros.training.roads.render import RenderedRoads, render_roads

LOOK_AHEADS = (1.0, 0.7, 1.5, math.inf)  # of the view's own; the last asks for the bend alone
SPREAD = 1.5  # of the compressed curvatures; the targets' is then about 1, as that of z is
_BATCH_SIZE = 32
_STREAM = 0  # of the renderer's seeds; models draw their frames from others


class Effort(NamedTuple):
    frames: int
    steps: int
    learning_rate: float


def base_recipe(view: View) -> Recipe:
    """With fresh frames in plenty, it needs less weight decay than a model does."""
    return replace(RECIPES["default"], view=view, weight_decay=0.05)


def base_labels(roads: RenderedRoads, view: View) -> Array:
    """(n, look-aheads), compressed so that gentle bends count beside sharp ones."""
    curvatures = np.column_stack([roads.curvatures(view.look_ahead * k) for k in LOOK_AHEADS])
    return np.arcsinh(curvatures / view.gentle_bend) / SPREAD


def pretrain(
    view: View,
    effort: Effort,
    start: PilotNet | None,
    seed: int,
    cluster: Cluster,
    checkpoint: Path,
) -> PilotNet:
    roads = render_roads(view, effort.frames, (_STREAM, seed))
    frames = RenderedFrames(roads, base_labels(roads, view), _BATCH_SIZE)
    recipe = replace(base_recipe(view), learning_rate=effort.learning_rate)
    objective = objectives.regression(np.asarray, recipe.robust_loss, len(LOOK_AHEADS))
    descent = Descent(
        "base network", Batches([frames], recipe, seed), objective, effort.steps, checkpoint
    )
    network = descent.run(start, cluster, None)
    checkpoint.unlink()
    return network.cpu()
