"""Warp frames to views from beside the driver's path, and label them to steer back to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.nudges import nudges
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.frames.warp import resample, resample_foveated
from icnlm_ros.training.data.frames.way_back import angles_back, choose_look_ahead
from icnlm_ros.training.recipes import Recipe

_WARPED_SHARE = 0.7
# The standard deviations of the offset [m] and the heading [rad] are the lower of two: how far such
# a car strays, and what moves the picture's bottom row by a share of its half width.
# The first pair of each is for a road vehicle, and the second for a model car.
_STRAYING = ((1.2, 0.04), (0.09, 0.16))
_LARGEST_SHIFTS = ((0.3, 0.14), (0.4, 0.2))
_CRAWL = 0.5  # [m/s]
# The largest change of the mounting either way: roll [rad], log zoom, and pitch as a share of
# the crop's height. The vanishing point never moves sideways, so the label stays valid.
_ROLL, _LOG_ZOOM, _PITCH = 0.04, 0.08, 0.12


@dataclass(frozen=True, eq=False)
class Recovery:
    geometry: Geometry
    preprocessing: Preprocessing  # of the images that are warped
    steering_ratio: float
    look_aheads: Array  # [m] one for each drive

    @classmethod
    def of(cls, data: TrainingSet, recipe: Recipe) -> "Recovery | None":
        """Take each drive's look-ahead at its median speed, since a frame does not show speed."""
        if (geometry := recipe.geometry) is None:
            return None
        moving = (drive.speeds[drive.speeds > _CRAWL] for drive in data.drives)
        speeds = (float(np.median(each)) if len(each) else recipe.assumed_speed for each in moving)
        distances = [choose_look_ahead(geometry, each, recipe.steering_delay) for each in speeds]
        return cls(geometry, data.drives[0].preprocessing, data.steering_ratio, np.array(distances))

    def __call__(
        self,
        images: Array,
        angles: Array,
        drive_numbers: Array,
        on_path: Array,
        random: np.random.Generator,
    ) -> Array:
        """Warp the images in place, and return their new angles. Only those on the path move."""
        moved = on_path & (random.random(len(images)) < _WARPED_SHARE)
        offset, heading = self.draw_poses(len(images), random) * moved
        self.warp(images, offset, heading, self._remounted(len(images), random))
        return self.steered_back(angles, offset, heading, drive_numbers)

    def draw_poses(self, count: int, random: np.random.Generator) -> Array:
        """Return a row of random offsets [m], and one of headings [rad]."""
        return random.normal(0, self._spreads, (count, 2)).T

    def steered_back(
        self, angles: Array, offset: Array, heading: Array, drive_numbers: Array
    ) -> Array:
        """Return the angles that are taught at an offset [m] and a heading [rad] to the left."""
        tires, distances = np.radians(angles / self.steering_ratio), self.look_aheads[drive_numbers]
        taught = angles_back(tires, offset, heading, distances, self.geometry)
        return np.degrees(taught) * self.steering_ratio

    def warp(
        self, images: Array, offset: Array, heading: Array, mounts: Array | None = None
    ) -> None:
        """Warp each image in place to its pose, and to its camera's mounting if one is given."""
        preprocessing, places = self.preprocessing, self.preprocessing.places()
        # The few rows above the horizon are treated as ground, so that one resampling suffices.
        poses = self.geometry.homography(preprocessing.aspect_ratio, offset, heading)
        matrices = np.linalg.inv(places) @ (poses if mounts is None else poses @ mounts) @ places
        for image, matrix in zip(images, matrices, strict=True):
            if preprocessing.foveation:
                image[:] = resample_foveated(image, matrix, preprocessing.foveation)
            else:
                resample(image.copy(), matrix, image)

    def nudged(
        self, steer: Callable[[Array], Array], images: Array, angles: Array, drive_numbers: Array
    ) -> Array:
        """Return what ``steer`` answers and what is taught, with the shape (2, frames, nudges)."""
        found = []
        for pose in nudges(self.geometry):
            warped, (offset, heading) = images.copy(), np.outer(pose, np.ones(len(images)))
            self.warp(warped, offset, heading)
            found.append((steer(warped), self.steered_back(angles, offset, heading, drive_numbers)))
        return np.stack(found, axis=-1)

    @cached_property
    def _spreads(self) -> Array:
        geometry, view = self.geometry, self.preprocessing
        corners = [[0, view.width], [view.height, view.height], [1, 1]]
        rays = geometry.rays(view.aspect_ratio) @ view.places() @ corners
        right, down = rays[:2] / rays[2]
        visible = np.ptp(right) / 2 * np.array([geometry.camera_height / down.mean(), 1])
        kind = is_model_car(geometry.wheelbase)
        return np.minimum(_STRAYING[kind], np.abs(visible) * _LARGEST_SHIFTS[kind])

    def _remounted(self, count: int, random: np.random.Generator) -> Array:
        """Return homographies that roll and zoom about the vanishing point, and then pitch."""
        top, bottom, _, _ = self.preprocessing.crop
        aspect_ratio = self.preprocessing.aspect_ratio
        centre = self.geometry.vanishing_point
        roll, log_zoom, pitch = random.uniform(-1, 1, (3, count))
        turn = np.exp(_LOG_ZOOM * log_zoom + 1j * _ROLL * roll)
        mounts = np.zeros((count, 3, 3))
        mounts[:, 0, 0] = mounts[:, 1, 1] = turn.real
        mounts[:, 0, 1], mounts[:, 1, 0] = turn.imag / aspect_ratio, -turn.imag * aspect_ratio
        mounts[:, :2, 2] = centre - mounts[:, :2, :2] @ centre
        mounts[:, 1, 2] += _PITCH * (bottom - top) * pitch
        mounts[:, 2, 2] = 1.0
        return mounts
