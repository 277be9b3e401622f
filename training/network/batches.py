"""Training batches. Each depends on the seed and its step alone, so a run can resume anywhere."""

import functools
from collections.abc import Callable, Generator

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.frames.training_set import TrainingSet
from icnlm_ros.training.network import augmentation
from icnlm_ros.training.network.recovery import Recovery
from icnlm_ros.training.recipes import Recipe
from icnlm_ros.training.workers import ordered_images

_MAGNITUDE_BINS = (1, 2, 5, 10, 20, 30, 40)  # [deg] the authors'


class Batches:
    """The batches of one process, of ``processes`` that share each epoch."""

    def __init__(
        self,
        data: TrainingSet,
        rows: Array,
        recipe: Recipe,
        batch_size: int,
        seed: int,
        rank: int = 0,
        processes: int = 1,
    ) -> None:
        self._data, self._rows, self._recipe = data, rows, recipe
        self._seed, self._rank = seed, rank
        self._recovery = Recovery.of(data, recipe.geometry) if recipe.geometry else None
        self.steps_per_epoch = max(len(rows) // (batch_size * processes), 1)
        self._shape = (self.steps_per_epoch, processes, batch_size)
        self._order: Callable[[int], Array] = functools.lru_cache(maxsize=1)(self._shuffle)

    def make(self, steps: range, workers: int) -> Generator[tuple[Array, Array], None, None]:
        """Images (n, 3, height, width) as uint8, which the next batch overwrites, and angles."""
        shape = (self._shape[-1], 3, self._recipe.height, self._recipe.width)
        return ordered_images(self._fill, steps, workers, shape)

    def _fill(self, step: int, planes: Array) -> Array:
        epoch, position = divmod(step, self.steps_per_epoch)
        rows = self._order(epoch)[position, self._rank]
        random = np.random.default_rng([self._seed, step, self._rank])
        images, angles = self._data.images(rows), self._data.angles[rows]
        mirrored = random.random(len(rows)) < self._recipe.mirrored_share
        if self._recovery is not None:
            drives = self._data.drive_numbers[rows]
            angles = self._recovery(images, angles, drives, random)
        elif self._recipe.augment:
            augmentation.remount(images, random)
        if self._recipe.augment:
            augmentation.relight(images, random)
            augmentation.degrade(images, random)
        for index in np.flatnonzero(mirrored):
            images[index] = cv2.flip(images[index], 1)
        for image, target in zip(images, planes, strict=True):
            cv2.split(image, list(target))
        return np.where(mirrored, -angles, angles)

    def _shuffle(self, epoch: int) -> Array:
        random = np.random.default_rng([self._seed, epoch])
        if not self._recipe.oversample_large_angles:
            return np.resize(random.permutation(self._rows), self._shape)
        bins = np.digitize(np.abs(self._data.angles[self._rows]), _MAGNITUDE_BINS)
        weights = np.bincount(bins)[bins] ** -0.5
        return random.choice(self._rows, self._shape, p=weights / weights.sum())
