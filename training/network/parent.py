"""The model from which ``icnlm train --init`` continues."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import load_model
from icnlm_ros.model.model import Model
from icnlm_ros.model.provenance import Provenance
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.folds import FEWEST_HELD_OUT
from icnlm_ros.training.data.frames.loading import first_aspect_ratio
from icnlm_ros.training.data.frames.overlap import SeenDrives
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.weights import read_network
from icnlm_ros.training.recipes import Recipe, choose_recipe

_LEARNING_RATE_SHARE = 0.5  # of that of a recipe which starts from nothing
_RENEWED = (
    "crop",
    "geometry",
    "view",
    "heading",
    "learning_rate",
    "epochs",
    "least_frames",
    "rendered_share",
    "steering_delay",
    "assumed_speed",
    "side",
)


@dataclass(frozen=True, eq=False)
class Parent:
    model: Model
    network: PilotNet
    recipe: Recipe

    @classmethod
    def read(cls, folder: Path) -> "Parent":
        """Read the model without its forecast's outputs, which are trained anew if needed."""
        model, (network, recipe) = load_model(folder), read_network(folder)
        network.drop_forecast()
        return cls(model, network, recipe)

    def passed_on(self, settings: Settings, drives: Sequence[Drive], car: CarSettings) -> Settings:
        """Add the parent's recipe and side, and its crop while that suits the camera."""
        name = self.model.provenance.recipe
        if settings.train.recipe not in ("default", name):
            raise IcnlmError(f"--init names a model of the {name} recipe; leave out --recipe")
        side = settings.train.side or self.model.provenance.settings.get("side")
        settings = settings.updated(recipe=name, side=side)
        own = (self.recipe.geometry or self.model.car).horizon
        same_horizon = own == car.horizon or (own is None and settings.car.horizon is None)
        if same_horizon and self.model.preprocessing.takes(first_aspect_ratio(drives)):
            return settings.updated(crop=settings.train.crop or self.recipe.crop)
        return settings

    def fine_tuning_recipe(
        self, settings: Settings, drives: Sequence[Drive], aspect_ratio: float
    ) -> Recipe:
        """Keep the parent's layers, and its lack of a base network, but take the new camera."""
        if settings.train.recipe == "default" and self.recipe.view is None:
            settings = settings.updated(recipe="scratch")
        recipe = choose_recipe(settings, drives, aspect_ratio, self.recipe.view)
        if recipe.view is None and settings.train.learning_rate is None:
            recipe = replace(recipe, learning_rate=_LEARNING_RATE_SHARE * recipe.learning_rate)
        return replace(self.recipe, **{name: getattr(recipe, name) for name in _RENEWED})

    def new_rows(self, data: TrainingSet) -> Array | None:
        """Return a mask of the rows that the parent has not seen, or None if they are too few.

        Its weights remember the other rows, so their errors would be too small even when held out.
        """
        seen = SeenDrives(self.model.provenance.training_drives)
        known = np.array([bool(seen.source_of(each.name, each.angles)) for each in data.drives])
        new = ~known[data.drive_numbers]
        if not known.any():
            return new
        enough = (new & ~data.takeovers).sum() >= FEWEST_HELD_OUT
        notes.warn(
            f"the model of --init has seen {known.sum()} of these {len(known)} drives, so "
            + (
                "only the others are held out to set the intervals and limits"
                if enough
                else "the intervals are set without its weights and may be too wide; add a drive "
                "that it has not seen"
            )
        )
        return new if enough else None

    def noted_in(self, child: Provenance) -> Provenance:
        """Add the parent's id and its training drives to the new model's provenance."""
        own = self.model.provenance
        rendered = child.data.rendered or own.data.rendered
        return replace(
            child,
            init=self.model.model_id,
            data=replace(child.data, rendered=rendered),
            earlier_drives=[each for each in own.training_drives if each not in child.data.drives],
        )
