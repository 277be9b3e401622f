"""The two ways to make a model. docs/method.md gives the reasons for the default's choices."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import CarSettings, FilterSettings, Settings
from icnlm_ros.training.drives.drive import Drive
from icnlm_ros.training.frames.warp import Geometry

_ABOVE_HORIZON = 0.04  # where the crop begins, as a share of the road's height in the frame
INTERCEPT = 16.0  # large beside the learned features, so that the ridge prior can lean on it too
ADOPTED = "adopted"  # in the place of a recipe's name, for a network that was made elsewhere
DEFAULT_FILTERS = FilterSettings(max_angle=90.0)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The network, its training and what follows."""

    crop: tuple[float, float, float, float]
    width: int
    height: int
    max_angle: float  # [deg] unless the user sets it
    every: int | None  # likewise
    local_contrast: bool  # else the input is RGB / 255
    filters_by_layer: tuple[int, int, int, int, int]
    norm_before_relu: bool  # in all convolutions; else after the ReLU of the first four
    dense: tuple[tuple[float, int], ...]  # the dropout before each layer, and its width
    intercept: bool  # a constant feature for the head
    robust_loss: bool  # Huber's; else squared error
    learning_rate: float
    one_cycle: bool
    weight_decay: float
    mirrored_share: float
    augment: bool
    oversample_large_angles: bool
    both_ways: bool  # the vehicle also runs each frame's mirror image
    recalibrate: bool
    geometry: Geometry | None = None  # with it, the network learns to steer back to the path

    def preprocessing(self, aspect_ratio: float) -> Preprocessing:
        return Preprocessing(self.crop, self.width, self.height, aspect_ratio, shortcuts=True)

    def filters(self, given: FilterSettings) -> FilterSettings:
        """The user's filters, and this recipe's where they set none."""
        return given.filled_from(FilterSettings(max_angle=self.max_angle, every=self.every))


RECIPES = {
    "default": Recipe(
        crop=(0.52, 1.0, 0.0, 1.0),
        width=136,
        height=66,
        max_angle=90.0,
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
    ),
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


def choose_car(settings: Settings, drives: Sequence[Drive]) -> CarSettings:
    """The user's settings, and where they set none, those of the car with the most drives."""
    ((commonest, _),) = Counter(drive.car for drive in drives).most_common(1)
    return settings.car.filled_from(commonest)


def choose_recipe(settings: Settings, drives: Sequence[Drive]) -> Recipe:
    """The named recipe with the user's changes. The default one adapts to the car and camera."""
    recipe = RECIPES[settings.train.recipe]
    if settings.train.recipe == "default":
        car = choose_car(settings, drives)
        top, bottom, left, right = drives[0].road_crop or recipe.crop
        if car.horizon is not None:
            if car.horizon >= bottom:
                raise IcnlmError(
                    f"--horizon {car.horizon:g} lies below the road, which ends at {bottom:g}"
                )
            top = max(car.horizon - _ABOVE_HORIZON * (bottom - car.horizon), 0.0)
        recipe = replace(recipe, crop=(top, bottom, left, right), geometry=Geometry.of(car))
    top, bottom, left, right = settings.train.crop or recipe.crop
    learning_rate = settings.train.learning_rate or recipe.learning_rate
    return replace(recipe, crop=(top, bottom, left, right), learning_rate=learning_rate)
