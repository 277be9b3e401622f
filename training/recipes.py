"""Define the recipes for training a model. docs/method.md gives the reasons for the default's."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import cv2
import numpy as np

from icnlm_ros.camera import health
from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.provenance import DataRecord, Provenance
from icnlm_ros.settings import (
    CarSettings,
    FilterSettings,
    Settings,
    SimulationSettings,
    TrainSettings,
)
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.filters import USUAL_MAX_ANGLE
from icnlm_ros.training.data.survey.car import choose_car
from icnlm_ros.training.data.synthetic.views import (
    ABOVE_HORIZON,
    HEIGHT,
    WIDTH,
    View,
    choose_surround,
    choose_view,
)

INTERCEPT = 16.0  # the constant feature; it is large so that the ridge prior shrinks it little
_GRID = np.stack(np.meshgrid(*2 * [np.linspace(0, 1, 5)]), axis=-1)  # points across the input
_WITHOUT_RENDERED = ("rendered_share", "learning_rate", "epochs")
_USUAL_HORIZON, _LIKELY_HORIZONS = 0.45, (0.3, 0.6)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A recipe sets the network's input and layers, its training, and the kind of head."""

    crop: tuple[float, float, float, float]  # with a view, the part of the frame that holds it
    width: int
    height: int
    max_angle: float  # [deg] unless the user sets it
    every: int | None  # use every nth frame, unless the user sets it
    local_contrast: bool  # if false, the input is RGB / 255
    filters_by_layer: tuple[int, int, int, int, int]
    norm_before_relu: bool  # if false, batch norm follows the first four convolutions' ReLUs
    dense: tuple[tuple[float, int], ...]  # the dropout before each layer, and its width
    intercept: bool  # a constant feature for the head
    robust_loss: bool  # the Huber loss if true, and squared error if false
    learning_rate: float
    one_cycle: bool
    weight_decay: float
    mirrored_share: float
    augment: bool
    oversample_large_angles: bool
    both_ways: bool  # the vehicle also runs each frame's mirror image
    recalibrate: bool  # the regression head if true, and the paper's head if false
    epochs: int = 24  # an epoch has as many frames as were recorded, rendered ones included
    least_frames: int = 0  # train on at least this many frames, however short the recordings are
    rendered_share: float = 0.0  # the share of rendered frames in a batch
    geometry: Geometry | None = None  # if set, the network learns to steer back to the path
    # These two set the look-ahead of that way back. The speed is for drives that log none.
    steering_delay: float = SimulationSettings.steering_delay
    assumed_speed: float | None = None
    side: str = "middle"  # of the road; a mirror image is told that it shows the opposite one
    feature_leak: float = 0.0  # the features' leaky ReLU slope; at 0, about half of them die
    view: View | None = None  # if set, the network starts from that view's base
    heading: tuple[float, ...] | None = field(default=None, compare=False)  # for Preprocessing

    def preprocessing(self, aspect_ratio: float) -> Preprocessing:
        """Return the mapping from a frame to the input. With a geometry, it also undistorts."""
        size = self.width, self.height
        plain = plain_preprocessing(self.crop, *size, aspect_ratio, self.heading)
        if self.geometry is None:
            return plain
        lens = self.geometry.optics(aspect_ratio)
        if self.view is not None:
            matrix = self.view.homography(self.geometry, aspect_ratio)
        elif lens.distortion:
            top, bottom, left, right = self.crop
            top += self.geometry.vanishing_point[1] - self.geometry.horizon
            matrix = np.array([[right - left, 0, left], [0, bottom - top, top], [0, 0, 1]])
        else:
            return plain
        places = lens.distort(cv2.perspectiveTransform(_GRID, matrix)).reshape(-1, 2)
        columns, rows = np.sort(np.clip(places.T, 0, 1)).tolist()
        return replace(
            plain,
            crop=(rows[0], rows[-1], columns[0], columns[-1]),
            homography=tuple(matrix.ravel().tolist()),
            lens=lens if lens.distortion else None,
            foveation=self.view.foveation if self.view else 0.0,
        )

    def with_surround(self, aspect_ratio: float) -> Preprocessing:
        """Return the mapping to an image that has the input in its middle, and more beside it."""
        if self.view is None or self.geometry is None:
            return self.preprocessing(aspect_ratio)
        columns = choose_surround(self.view, self.geometry, aspect_ratio, self.crop)
        wider = replace(self, view=self.view.widened(columns), width=self.width + 2 * columns)
        return wider.preprocessing(aspect_ratio)

    def filters(self, given: FilterSettings) -> FilterSettings:
        """Return the user's filters, with this recipe's ``every`` as the default."""
        return given.filled_from(FilterSettings(every=self.every))

    def steps(self, frames: int, batch_size: int) -> int:
        """Return the number of optimiser steps for this many recorded frames."""
        return max(self.epochs * max(frames // batch_size, 1), self.least_frames // batch_size)

    def changed_by(self, given: TrainSettings) -> "Recipe":
        """Apply the user's learning rate and epochs, where they are set."""
        recipe = replace(self, learning_rate=given.learning_rate or self.learning_rate)
        return replace(recipe, epochs=given.epochs, least_frames=0) if given.epochs else recipe

    def provenance(self, given: TrainSettings, data: DataRecord) -> Provenance:
        """Record the user's settings, with the values that were used for those left unset."""
        own = ("crop", "learning_rate", "epochs", "side", "steering_delay")
        settings = asdict(given) | {name: getattr(self, name) for name in own}
        return Provenance(
            recipe=settings.pop("recipe"),
            seed=settings.pop("seed"),
            false_alarms_per_hour=settings.pop("false_alarms_per_hour"),
            data=data,
            settings=settings,
            view=asdict(self.view) if self.view else None,
            rendered_share=self.rendered_share,
        )


_SCRATCH = Recipe(
    crop=(0.52, 1.0, 0.0, 1.0),
    width=WIDTH,
    height=HEIGHT,
    max_angle=USUAL_MAX_ANGLE,
    every=None,
    local_contrast=True,
    filters_by_layer=(16, 32, 48, 64, 64),  # wider ones were no more accurate
    norm_before_relu=True,
    dense=((0.2, 100), (0.0, 50), (0.0, 10)),
    intercept=True,
    robust_loss=True,
    learning_rate=4e-3,
    one_cycle=True,
    weight_decay=0.15,
    mirrored_share=0.5,
    augment=True,
    oversample_large_angles=True,
    both_ways=True,
    recalibrate=True,
)
RECIPES = {
    "default": replace(
        _SCRATCH,
        feature_leak=0.2,
        learning_rate=2e-3,
        epochs=5,
        least_frames=32_000,
        rendered_share=0.5,
    ),
    "scratch": _SCRATCH,
    "paper": Recipe(
        crop=(76 / 218, 142 / 218, 45 / 291, 245 / 291),  # of the frame at 291x218
        width=200,
        height=66,
        max_angle=50.0,
        every=5,
        local_contrast=False,
        filters_by_layer=(24, 36, 48, 64, 64),
        norm_before_relu=False,
        dense=((0.5, 1164), (0.5, 100), (0.5, 50), (0.2, 10)),
        intercept=False,
        robust_loss=False,
        learning_rate=2.5e-4,
        one_cycle=False,
        weight_decay=0.0,
        mirrored_share=1 / 3,  # every frame, and half of them again in the mirror
        augment=False,
        oversample_large_angles=True,
        both_ways=False,
        recalibrate=False,
    ),
}


def choose_recipe(
    settings: Settings, drives: Sequence[Drive], aspect_ratio: float, known_view: View | None = None
) -> Recipe:
    """Return the named recipe with the user's changes. All but the paper's adapt to the camera.

    The default recipe needs a view, and falls back to the scratch recipe without one.
    ``known_view`` is a view that the network has already learned, and is kept if it fits.
    """
    train, recipe = settings.train, RECIPES[settings.train.recipe]
    car = choose_car(settings, drives)
    if train.recipe != "paper":
        known = drives[0].road_crop if drives else None
        recipe = replace(recipe, crop=_crop_from_horizon(car.horizon, known or recipe.crop))
        recipe = replace(recipe, geometry=Geometry.of(car))
    top, bottom, left, right = train.crop or recipe.crop
    recipe = replace(recipe, crop=(top, bottom, left, right))
    if train.recipe == "default":
        view = None
        if recipe.geometry is not None:
            view = choose_view(recipe.geometry, aspect_ratio, recipe.crop, known_view)
        chosen = recipe if view else _SCRATCH
        if view and view.model_car:  # rendered tracks blur what it learns of its one real track
            alone = {name: getattr(_SCRATCH, name) for name in _WITHOUT_RENDERED}
            chosen = replace(chosen, **alone)
        recipe = replace(chosen, crop=recipe.crop, geometry=recipe.geometry, view=view)
    keeps_right = recipe.geometry is not None and not is_model_car(car.wheelbase)
    side = train.side or ("right" if keeps_right else "middle")
    return replace(
        recipe,
        heading=choose_heading(car, top),
        side="middle" if train.recipe == "paper" else side,
        steering_delay=settings.simulation.steering_delay,
        assumed_speed=car.assume_speed,
    ).changed_by(train)


def plain_preprocessing(
    crop: tuple[float, float, float, float],
    width: int,
    height: int,
    aspect_ratio: float,
    heading: tuple[float, ...] | None,
) -> Preprocessing:
    """Return a new model's preprocessing, for an input that is a plain crop."""
    plain = Preprocessing(crop, width, height, aspect_ratio, heading=heading)
    return replace(plain, shortcuts=True, health_period=health.PERIOD)


def choose_heading(car: CarSettings, crop_top: float) -> tuple[float, ...]:
    """Return the vanishing point's (column, row), followed by the focal length if it is known.

    An unknown horizon is guessed from the crop's top, since most crops begin near it.
    """
    guess = crop_top if _LIKELY_HORIZONS[0] <= crop_top <= _LIKELY_HORIZONS[1] else _USUAL_HORIZON
    place = car.heading_column, guess if car.horizon is None else car.horizon
    return (*place, car.focal_length) if car.focal_length else place


def _crop_from_horizon(
    horizon: float | None, crop: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    top, bottom, left, right = crop
    if horizon is not None:
        if horizon >= bottom:
            raise IcnlmError(
                f"--horizon {horizon:g} lies below the road, which ends at {bottom:g}; give "
                "the horizon's row divided by the image's height, and check --crop"
            )
        top = max(horizon - ABOVE_HORIZON * (bottom - horizon), 0.0)
    return top, bottom, left, right
