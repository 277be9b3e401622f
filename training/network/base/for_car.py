"""Convert a base network and its rendered frames to one car's steering-wheel degrees."""

import copy
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from icnlm_ros.common.units import Array
from icnlm_ros.model.margin import Margin
from icnlm_ros.settings import SIDES
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.synthetic.render import RenderedRoads
from icnlm_ros.training.network.base.agreement import find_agreement
from icnlm_ros.training.network.base.pretraining import SPREAD
from icnlm_ros.training.network.base.store import load_base, load_roads
from icnlm_ros.training.network.export import own_angles, run_in_batches
from icnlm_ros.training.network.objectives import Objective, copula
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import Recipe

_MARGIN_KNOTS = 201
_REFIT_FRAMES, _MATCHED_FRAMES = 512, 2000
_RIDGE = 1e-2  # relative to the features' mean variance; some of them are nearly collinear


@dataclass(frozen=True, eq=False)
class Base:
    network: PilotNet
    roads: RenderedRoads
    angles: Array  # the rendered frames' labels
    ahead: Array  # their labels at each of the distances
    distances: Array  # [m]
    margin: Margin  # the distribution of the angles on roads in general

    @classmethod
    def for_car(
        cls,
        recipe: Recipe,
        steering_ratio: float,
        look_ahead: float,
        frames: int,
        cache: Path,
        device: torch.device,
    ) -> "Base":
        """Load the base for the recipe's view and side. ``look_ahead`` is in metres."""
        view, geometry, side = recipe.view, recipe.geometry, SIDES[recipe.side]
        assert view is not None
        assert geometry is not None

        def wheel_degrees(curvatures: Array) -> Array:
            tire = np.arctan(geometry.wheelbase * curvatures / geometry.camera_height)
            return np.degrees(tire) * steering_ratio

        network, roads = load_base(view, cache, device), load_roads(view, side, frames, cache)
        network.side = side
        curvatures = roads.curvatures(look_ahead / geometry.camera_height, view.model_car)
        reach = math.asinh(view.sharpest_bend / view.gentle_bend)
        compressed = np.linspace(-reach, reach, _MARGIN_KNOTS)
        knots, z = wheel_degrees(view.gentle_bend * np.sinh(compressed)), compressed / SPREAD
        slope = np.gradient(z, knots)
        margin = Margin(knots, slope, -Margin(knots, slope, 0.0).z[_MARGIN_KNOTS // 2])
        ahead = wheel_degrees(roads.ahead), view.forecast_distances * geometry.camera_height
        return cls(network, roads, wheel_degrees(curvatures), *ahead, margin)

    def matched_to(self, data: TrainingSet) -> "Base":
        """Return a copy whose angles are shifted and scaled to agree with the recorded ones."""
        rows = np.arange(len(data))[:: -(-len(data) // _MATCHED_FRAMES)]
        steered = own_angles(self.start(copula(self.margin, True)), data.images(rows), self.margin)
        seconds = 3600 * Timeline(data.drive_numbers, data.stamps).hours
        usual_angle = float(self.margin.from_z(0.5)[0])
        straight, gain = find_agreement(steered, data.angles[rows], seconds, usual_angle)
        angles, ahead = straight + gain * self.angles, straight + gain * self.ahead
        margin = self.margin.mapped(straight, gain)
        return replace(self, angles=angles, ahead=ahead, margin=margin)

    def labels(self, objective: Objective) -> Array:
        """Return the rendered frames' angles, with those ahead if the objective has a forecast."""
        return np.c_[self.angles, self.ahead] if objective.forecasts else self.angles

    def start(self, objective: Objective, network: PilotNet | None = None) -> PilotNet:
        """Copy ``network``, or else the base network, with a new output layer for this objective.

        A point prediction's layer is fitted by ridge regression, since the gradients of a random
        layer would undo what the other layers have learned.
        """
        network = copy.deepcopy(network or self.network).cpu().eval()
        count = network.output.in_features
        torch.manual_seed(0)
        network.output = torch.nn.Linear(count, objective.outputs)
        if objective.outputs == 1 + objective.forecasts:
            rows = np.arange(min(_REFIT_FRAMES, len(self.roads)))
            features = self.outputs(network, rows)["features"][:, :count].astype(np.float64)
            targets = objective.target(self.labels(objective)[rows]).reshape(len(rows), -1)
            centre = features.mean(axis=0)
            spread = np.cov(features.T) + _RIDGE * features.var(axis=0).mean() * np.eye(count)
            weights = np.linalg.solve(spread, (features - centre).T @ targets / len(rows))
            bias = targets.mean(axis=0) - centre @ weights
            layer = {"weight": torch.from_numpy(weights.T), "bias": torch.from_numpy(bias)}
            network.output.load_state_dict(layer)
        return network

    def outputs(self, network: PilotNet, rows: Array) -> dict[str, Array]:
        return run_in_batches(network, self.roads.images, rows)
