"""Make training batches. Each depends only on the seed and its step, so a run can resume."""

import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from icnlm_ros.camera.geometry import is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.settings import SIDES
from icnlm_ros.training.common.workers import ordered_images
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.synthetic.render import RenderedRoads
from icnlm_ros.training.network import augmentation
from icnlm_ros.training.network.recovery import Recovery
from icnlm_ros.training.recipes import Recipe

_MAGNITUDE_BINS = (1, 2, 5, 10, 20, 30, 40)  # [deg] as in the code of the paper's authors


class RecordedFrames:
    """Supply ``count`` recorded frames per batch, to one of the ``processes`` that share an epoch.

    ``ahead`` holds the forecast labels of each row of the data. The warp leaves them unchanged.
    """

    def __init__(
        self,
        data: TrainingSet,
        rows: Array,
        recipe: Recipe,
        count: int,
        seed: int,
        rank: int = 0,
        processes: int = 1,
        ahead: Array | None = None,
    ) -> None:
        self._data, self._rows, self._recipe, self._ahead = data, rows, recipe, ahead
        self.count, self._seed, self._rank = count, seed, rank
        self._recovery = Recovery.of(data, recipe)
        # A model car that steered by the whole average would cut its short bends.
        is_small = recipe.geometry and is_model_car(recipe.geometry.wheelbase)
        self._angles = data.sharper_angles if is_small else data.angles
        self._shape = (max(len(rows) // (count * processes), 1), processes, count)
        self._order: Callable[[int], Array] = functools.lru_cache(maxsize=1)(self._shuffle)

    def take(self, step: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the images, their labels and their sides of the road."""
        epoch, position = divmod(step, self._shape[0])
        data, rows = self._data, self._order(epoch)[position, self._rank]
        images, angles = data.surrounded_images(rows), self._angles[rows]
        if self._recovery is not None:
            numbers, on_path = data.drive_numbers[rows], ~data.takeovers[rows]
            angles = self._recovery(images, angles, numbers, on_path, random)
        elif self._recipe.augment:
            augmentation.remount(images, random)
        labels = angles if self._ahead is None else np.c_[angles, self._ahead[rows]]
        return data.without_surround(images), labels, np.full(len(rows), SIDES[self._recipe.side])

    def _shuffle(self, epoch: int) -> Array:
        random = np.random.default_rng([self._seed, epoch])
        if not self._recipe.oversample_large_angles:
            return np.resize(random.permutation(self._rows), self._shape)
        bins = np.digitize(np.abs(self._data.angles[self._rows]), _MAGNITUDE_BINS)
        bins[self._data.takeovers[self._rows]] = len(_MAGNITUDE_BINS) + 1  # they are rare lessons
        weights = np.bincount(bins)[bins] ** -0.5
        return random.choice(self._rows, self._shape, p=weights / weights.sum())


@dataclass(frozen=True, eq=False)
class RenderedFrames:
    """Supply ``count`` rendered frames per batch. Their poses vary already, so none is warped."""

    roads: RenderedRoads
    labels: Array  # one row for each frame
    count: int

    def take(self, step: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
        rows = random.integers(len(self.roads), size=self.count)
        return self.roads.images(rows), self.labels[rows], self.roads.sides[rows]


@dataclass(frozen=True, eq=False)
class Batches:
    parts: Sequence[RecordedFrames | RenderedFrames]
    recipe: Recipe
    seed: int
    rank: int = 0
    straight: float = 0.0  # the label that mirroring leaves unchanged

    @property
    def size(self) -> int:
        return sum(part.count for part in self.parts)

    def make(
        self, steps: range, workers: int
    ) -> Generator[tuple[Array, tuple[Array, Array]], None, None]:
        """Yield uint8 images (n, 3, height, width), labels and sides, valid until the next."""
        shape = (self.size, 3, self.recipe.height, self.recipe.width)
        return ordered_images(self._fill, steps, workers, shape)

    def _fill(self, step: int, planes: Array) -> tuple[Array, Array]:
        random = np.random.default_rng([self.seed, step, self.rank])
        mirrored = random.random(self.size) < self.recipe.mirrored_share
        taken = [part.take(step, random) for part in self.parts]
        images, labels, sides = map(np.concatenate, zip(*taken, strict=True))
        if self.recipe.augment:
            augmentation.relight(images, random)
            augmentation.degrade(images, random)
        for index in np.flatnonzero(mirrored):
            images[index] = cv2.flip(images[index], 1)
        for image, target in zip(images, planes, strict=True):
            cv2.split(image, list(target))
        labels[mirrored] = 2 * self.straight - labels[mirrored]
        return labels, np.where(mirrored, -sides, sides)
