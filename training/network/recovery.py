"""Warp frames to views from beside the driver's path, and label them to steer back to it."""

from dataclasses import dataclass

import numpy as np

from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.frames.warp import pursuit_curvature, resample, resample_foveated

_WARPED_SHARE = 0.7
_HEADING_SPREAD = 0.025  # [rad]
_LOOK_AHEAD_TIME = 1.05  # [s]
# These three are in wheelbases, so that they suit a model car as well as a truck.
_OFFSET_SPREAD = 0.18
_LOOK_AHEAD_WITHOUT_SPEED = 8.0
_SHORTEST_LOOK_AHEAD = 6.0
_MODEL_CAR_SHARE = 0.5  # a model car looks less far ahead: its bends' radii are a few wheelbases
_CRAWL = 0.5  # [m/s]
# The largest change of the mounting either way: roll [rad], log zoom, and pitch as a share of
# the crop's height. The vanishing point never moves sideways, so the label stays valid.
_ROLL, _LOG_ZOOM, _PITCH = 0.04, 0.08, 0.12


def look_ahead(geometry: Geometry, speed: float) -> float:
    """Return the pure-pursuit look-ahead distance in metres. ``speed`` may be NaN."""
    share = _MODEL_CAR_SHARE if is_model_car(geometry.wheelbase) else 1.0
    if np.isnan(speed):
        return share * _LOOK_AHEAD_WITHOUT_SPEED * geometry.wheelbase
    return share * max(_LOOK_AHEAD_TIME * speed, _SHORTEST_LOOK_AHEAD * geometry.wheelbase)


def usual_look_aheads(data: TrainingSet, geometry: Geometry) -> Array:
    """Return each drive's look-ahead at its median speed, since a frame does not show the speed."""
    moving = (drive.speeds[drive.speeds > _CRAWL] for drive in data.drives)
    speeds = [float(np.median(each)) if len(each) else np.nan for each in moving]
    return np.array([look_ahead(geometry, speed) for speed in speeds])


@dataclass(frozen=True, eq=False)
class Recovery:
    geometry: Geometry
    preprocessing: Preprocessing
    steering_ratio: float
    look_aheads: Array  # [m] one for each drive
    offset_share: float = 1.0

    @classmethod
    def of(cls, data: TrainingSet, geometry: Geometry, offset_share: float) -> "Recovery":
        distances = usual_look_aheads(data, geometry)
        return cls(geometry, data.preprocessing, data.steering_ratio, distances, offset_share)

    def __call__(
        self, images: Array, angles: Array, drive_numbers: Array, random: np.random.Generator
    ) -> Array:
        """Warp the images in place, and return their new angles.

        The curvature gains -2 (offset_share offset + L heading) / L^2, with L the look-ahead.
        """
        offset, heading = self.warp(images, random, _WARPED_SHARE)
        curvature = pursuit_curvature(
            self.offset_share * offset, heading, self.look_aheads[drive_numbers]
        )
        tire, wheelbase = np.radians(angles / self.steering_ratio), self.geometry.wheelbase
        return np.degrees(np.arctan(np.tan(tire) + wheelbase * curvature)) * self.steering_ratio

    def warp(self, images: Array, random: np.random.Generator, share: float) -> tuple[Array, Array]:
        """Warp this share of the images in place. Return the offsets [m] and headings [rad]."""
        count, preprocessing = len(images), self.preprocessing
        chosen = random.random(count) < share
        spreads = [_OFFSET_SPREAD * self.geometry.wheelbase, _HEADING_SPREAD]
        offset, heading = random.normal(0, spreads, (count, 2)).T * chosen
        # The few rows above the horizon are treated as ground, so that one resampling suffices.
        poses = self.geometry.homography(preprocessing.aspect_ratio, offset, heading)
        places = preprocessing.places()
        matrices = np.linalg.inv(places) @ poses @ self._remounted(count, random) @ places
        for image, matrix in zip(images, matrices, strict=True):
            if preprocessing.foveation:
                image[:] = resample_foveated(image, matrix, preprocessing.foveation)
            else:
                resample(image.copy(), matrix, image)
        return offset, heading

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
