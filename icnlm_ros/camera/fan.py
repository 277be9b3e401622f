"""A prediction as paths on the road, from its forecast or else from holding each angle."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from icnlm_ros.common import paths
from icnlm_ros.common.units import Array
from icnlm_ros.handover.policy import State

LEVELS, OPACITIES = (0.9, 0.5), (0.35, 0.5)  # of the bands, in the order of drawing
COLOURS = {
    State.UNKNOWN: (160, 160, 160),
    State.NOMINAL: (30, 190, 85),
    State.REQUESTED: (255, 160, 0),
    State.URGENT: (255, 40, 40),
}
_LENGTH = 12.0  # [wheelbases] of an arc
_LARGEST_TURN = 1.0  # [rad] a path that turns further ends there
_STEPS = np.linspace(0, 1, 25) ** 1.5  # closer together near the car, where the overlay needs them
_QUANTILES = 0.5 + np.outer(LEVELS, [-0.5, 0.5])


class Fan(NamedTuple):
    """The mean path and its bands. Each path is (points, 2), in metres ahead and to the left."""

    mean: Array
    bands: Array  # for each of LEVELS, the paths of its right and its left edge


def of(prediction: Any, wheelbase: float) -> Fan:
    """Return the paths for a Prediction or a SteeringDistribution whose status is OK."""
    if (forecast := getattr(prediction, "forecast", None)) is None:
        angles = np.interp(_QUANTILES, prediction.cdf, prediction.angles)
        return Fan(arcs(np.array(prediction.mean), wheelbase), arcs(angles, wheelbase))
    distances, mean, spread = steering_along(prediction)
    edges = mean + ndtri(_QUANTILES)[..., None] * spread
    along = np.vectorize(_sampled_path, signature="(n),(n)->(m,2)")
    return Fan(
        *(along(distances, paths.curvature_of(each, forecast.wheelbase)) for each in (mean, edges))
    )


def steering_along(prediction: Any) -> tuple[Array, Array, Array]:
    """Return finely spaced distances from 0, with the mean tire angle and a spread at each.

    Steering mean + spread all the way ends one standard deviation beside the mean path.
    """
    forecast = prediction.forecast
    spread = forecast.sideways_factor * np.sqrt([prediction.variance, *forecast.variance])
    columns = [0, *forecast.distances], [prediction.mean, *forecast.mean], spread
    distances, mean, spread = paths.subdivided(columns)
    return distances, mean, spread


def _sampled_path(distances: Array, curvatures: Array) -> Array:
    ahead, left, headings = paths.poses(distances, curvatures)
    end = distances[np.append(np.abs(headings[:-1]) > _LARGEST_TURN, True).argmax()]
    return np.transpose([np.interp(end * _STEPS, distances, each) for each in (ahead, left)])


def arcs(tire_angles: Array, wheelbase: float) -> Array:
    """Return the rear axle's arc for each constant tire angle, by the kinematic bicycle model."""
    curvature = paths.curvature_of(tire_angles, wheelbase)[..., None]
    distance = _STEPS / np.maximum(np.abs(curvature) / _LARGEST_TURN, 1 / (_LENGTH * wheelbase))
    half_turn = curvature * distance / 2
    chord = distance * np.sinc(half_turn / np.pi)
    return np.stack([chord * np.cos(half_turn), chord * np.sin(half_turn)], axis=-1)
