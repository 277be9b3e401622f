"""Fitting the checks of the camera and the scene. No faulty frame is needed."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from icnlm_ros.camera import view_statistics as view_parts
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.model.checks import OFF_CENTRE, Checks, add_turn, measure
from icnlm_ros.prediction import UNFAMILIAR_SCENE
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.calibration.limits import Timeline, find_limit

# The least room between a check's usual value and its limit. A few minutes of one road do not
# show what is ordinary on others; these are from two real roads, with glare and deep shade.
_LEAST_ROOM = {
    "blurred": 0.7,
    "noisy": 0.7,
    "streaked": 1.5,
    "tilted": 0.5,
    "covered": 2.5,
    "upside down": 1.3,
    "turned": 0.033,  # of the width, where the focal length is not known
    "rolled": 0.3,
    UNFAMILIAR_SCENE: 0.9,
}
_LEAST_TURN = 0.012  # [rad]
# In wheelbases, the lowest limit for the offset after one minute of driving, and after any number.
# The second leaves room for the network at the wheel, which wanders more than a recording shows.
_OFFSET_AFTER_A_MINUTE, _LEAST_OFFSET = 0.65, 0.14
_REACH = 3.0  # [wheelbases] a turn of the camera counts as the offset that it makes so far ahead
# A starter model's usual values and limits. They lie beyond what four real cameras showed.
_ANY_ROAD = {
    "blurred": (0.8, 1.8),
    "noisy": (-0.8, -0.1),
    "streaked": (0.6, 2.2),
    "tilted": (-0.5, 0.6),
    "covered": (1.5, 4.5),
    "upside down": (0.0, 1.0),
    "rolled": (0.0, 0.45),
}
_ANY_TURN = 0.036  # [rad]
_ANY_SCENE = 2.0
_STRETCH_SECONDS = 10.0
_STRETCH_QUANTILE = 0.99  # of its frames is what a stretch reaches
_ORDINARY_STRETCHES = 0.75  # the rest cannot loosen a limit
_SAFETY_FACTOR = 1.5
_WEIGHT_DECAY = 0.01
_MOST_ROWS = 20_000  # that the upright weights are fitted on
_NARROW_FOCUS = 0.15  # of the width


def fit_checks(
    views: Array,
    distances: Array,
    log_errors: Array,
    offsets: Array,
    timeline: Timeline,
    car: CarSettings,
    alarms_per_hour: float,
    earlier: Checks | None = None,
) -> Checks:
    """The arrays are of held-out frames. A network that tells no offset has them all zero.

    ``earlier`` checks know other roads, so none of the camera's gets less room than it had.
    """
    upright, focus = fit_upright(views[:: -(-len(views) // _MOST_ROWS)]), _usual_focus(views)
    room = dict(_LEAST_ROOM)
    if focus is None:  # as in a slow recording; a faster camera on the vehicle would show one
        focus = car.straight_ahead or 0.5
        room["turned"] = _ANY_TURN * (car.focal_length or 1.0) if car.straight_ahead else 1.0
    elif car.focal_length is not None:
        room["turned"] = _LEAST_TURN * car.focal_length
    if earlier is not None:
        upright = (upright + earlier.upright) / 2
        for name, (usual, limit) in earlier.ranges.items():
            if name not in (UNFAMILIAR_SCENE, OFF_CENTRE):
                room[name] = max(room[name], limit - usual)
    reach = 0.0
    if offsets.any() and car.wheelbase and car.focal_length:
        reach = _REACH * car.wheelbase / car.focal_length
    values = measure(
        views, upright, focus, distances, log_errors, add_turn(offsets, views, focus, reach)
    )
    ranges = {name: ordinary_range(values[name], timeline, least) for name, least in room.items()}
    if reach and car.wheelbase:
        limit = _offset_limit(values[OFF_CENTRE], timeline, car.wheelbase, alarms_per_hour / 2)
        ranges[OFF_CENTRE] = (0.0, limit)
    return Checks(upright, focus, ranges, reach)


def checks_for_any_road(geometry: Geometry, distances: Array, log_errors: Array) -> Checks:
    """For a camera of which no frame is known. The arrays are of rendered roads.

    They notice only gross faults, and not a picture that is upside down.
    """
    unfamiliar = np.log(distances) + log_errors
    usual = float(np.median(unfamiliar))
    ranges = {
        **_ANY_ROAD,
        "turned": (0.0, _ANY_TURN * geometry.focal_length),
        UNFAMILIAR_SCENE: (usual, usual + _ANY_SCENE),
    }
    upright = np.zeros(view_parts.SHAPES.stop - view_parts.SHAPES.start)
    return Checks(upright, geometry.straight_ahead, ranges)


def ordinary_range(values: Array, timeline: Timeline, least_room: float) -> tuple[float, float]:
    """The usual value, and a limit well beyond what three stretches in four reach."""
    usual = float(np.median(values))
    starts = np.flatnonzero(np.diff(np.cumsum(timeline.durations) // _STRETCH_SECONDS)) + 1
    reached = [np.quantile(stretch, _STRETCH_QUANTILE) for stretch in np.split(values, starts)]
    reach = float(np.quantile(reached, _ORDINARY_STRETCHES, method="lower")) - usual
    return usual, usual + max(_SAFETY_FACTOR * reach, least_room)


def _offset_limit(offsets: Array, timeline: Timeline, wheelbase: float, budget: float) -> float:
    """Drivers do leave the centre. So the budget sets it, and it is loose after little driving."""
    least = max(_OFFSET_AFTER_A_MINUTE / math.sqrt(60 * timeline.hours), _LEAST_OFFSET)
    return max(find_limit(offsets, timeline, budget), least * wheelbase)


def fit_upright(views: Array) -> Array:
    """Logistic regression of the frames and their mirror images against the same upside down."""
    shapes = views[:, view_parts.SHAPES].astype(np.float64)
    both = np.vstack([shapes, view_parts.flipped_shapes(shapes, vertically=False)])
    change = (both - view_parts.flipped_shapes(both, vertically=True)) / 2

    def loss(weights: Array) -> tuple[float, Array]:
        score = change @ weights
        value = np.logaddexp(0, -score).mean() + _WEIGHT_DECAY * weights @ weights
        return value, 2 * _WEIGHT_DECAY * weights - expit(-score) @ change / len(change)

    weights = minimize(loss, np.zeros(shapes.shape[1]), jac=True, method="L-BFGS-B").x
    return weights / max(float(np.median(shapes @ weights)), 1.0)


def _usual_focus(views: Array) -> float | None:
    left, right = views[:, view_parts.FOCUS].T
    centres = ((left + right) / 2)[right - left < _NARROW_FOCUS]
    return float(np.median(centres)) if len(centres) else None
