"""Fitting the checks of the camera and the scene. No faulty frame is needed."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.common.units import Array
from icnlm_ros.model.checks import (
    OFF_CENTRE,
    ROUGH_FOCUS,
    TURNED,
    UPSIDE_DOWN,
    Checks,
    add_turn,
    measure_camera,
    measure_network,
    upright_edges,
)
from icnlm_ros.prediction import UNFAMILIAR_SCENE
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.limits import find_limit

# A healthy camera's usual value, and a limit beyond what night or rain reach. A few minutes of one
# road can raise these limits, but never lower them.
_ANY_CAMERA = {
    "blurred": (0.8, 1.8),
    "noisy": (-0.8, -0.1),
    "streaked": (0.6, 2.2),
    "covered": (1.5, 4.5),
}
_ANY_MODEL_CAR = _ANY_CAMERA | {"covered": (1.5, 5.5)}  # bare floor may fill half of its frame
_UPSIDE_DOWN = (-1.0, 0.5)  # a flipped frame gives 1, and a bright road under dark trees 0.35
_UNFAMILIAR_ROOM, _GROUND_ROOM = 0.9, 0.5  # the least distances from the usual value to the limit
_LEAST_TURN = 0.018  # [rad] a car drifts sideways by less in a long or banked bend
_ANY_TURN = 0.036  # [rad] where straight ahead is only the user's word
# In wheelbases, the lowest limit for the offset after one minute of driving, and after any number.
# A network of a few minutes misplaces the car on a new road by more than its own drives can show.
# The second leaves room for the network at the wheel, which wanders more than a recording shows.
_OFFSET_AFTER_A_MINUTE, _LEAST_OFFSET = 3.0, 0.14
_REACH = 3.0  # [wheelbases] a turn of the camera counts as the offset that it makes so far ahead
_ANY_SCENE = 2.0  # that distance for a starter's unfamiliar scene
_STRETCH_SECONDS = 10.0
_STRETCH_QUANTILE = 0.99
_ORDINARY_STRETCHES = 0.75  # the quantile above which stretches cannot loosen a limit
_SAFETY_FACTOR, _MOST_WIDENING = 1.5, 1.25
_WEIGHT_DECAY = 0.01
_MOST_ROWS = 20_000  # that the upright weights are fitted on
_NARROW_FOCUS = 0.15  # of the width


def fit_checks(
    image_stats: Array,
    distances: Array,
    log_errors: Array,
    offsets: Array,
    timeline: Timeline,
    car: CarSettings,
    alarms_per_hour: float,
    earlier: Checks | None = None,
) -> Checks:
    """Fit the checks on held-out frames. The offsets are zero if the network estimates none.

    ``earlier`` checks were fitted on other roads, so no camera check gets a lower limit than
    theirs.
    """
    upright = fit_upright(image_stats[:: -(-len(image_stats) // _MOST_ROWS)])
    focus, focus_error = _usual_focus(image_stats)
    least = {**_any_camera(car.wheelbase), UPSIDE_DOWN: _UPSIDE_DOWN}
    if turn := _least_turn(car, is_measured=focus is not None):
        if focus is not None and focus_error > turn:
            # The frames cannot decide between their focus and the stated one, so allow for both.
            shift = float(np.clip(car.heading_column - focus, -focus_error, focus_error)) / 2
            focus, turn = focus + shift, turn + abs(shift)
        least[TURNED] = (0.0, turn)
    focus = car.heading_column if focus is None else focus
    if earlier is not None:
        upright = (upright + earlier.upright) / 2
    reach = 0.0
    if offsets.any() and car.wheelbase and car.focal_length and not is_model_car(car.wheelbase):
        reach = _REACH * car.wheelbase / car.focal_length
    offsets = add_turn(offsets, image_stats, focus, reach, ROUGH_FOCUS)
    values = measure_camera(image_stats, upright, focus)
    values |= measure_network(distances, log_errors, offsets)
    ranges = {}
    for name, (usual, limit) in least.items():
        own, fitted = ordinary_range(values[name], timeline, (limit - usual) / 2)
        known = earlier.ranges.get(name, (usual, limit))[1] if earlier else limit
        ranges[name] = (own, max(fitted, limit, known))
    ranges[UNFAMILIAR_SCENE] = _scene_range(values[UNFAMILIAR_SCENE], timeline, alarms_per_hour / 2)
    if reach and car.wheelbase:
        limit = _offset_limit(values[OFF_CENTRE], timeline, car.wheelbase, alarms_per_hour / 2)
        ranges[OFF_CENTRE] = (0.0, limit)
    ground = None  # a model car swerves, and so sees its track from every side
    if not is_model_car(car.wheelbase):
        ground = ordinary_range(upright_edges(image_stats), timeline, _GROUND_ROOM)
    return Checks(upright, focus, ranges, reach, ground)


def novelty_of(
    checks: Checks, image_stats: Array, distances: Array, log_errors: Array, offsets: Array
) -> Array:
    """Return each frame's largest score."""
    novelty, offsets = np.empty(len(distances)), np.broadcast_to(offsets, distances.shape)
    for row, (own, distance) in enumerate(zip(image_stats, distances.tolist(), strict=True)):
        if not row or not np.array_equal(own, image_stats[row - 1]):
            judge = checks.judge(own)
        novelty[row] = judge([distance, distance], log_errors[row], offsets[row]).novelty
    return novelty


def checks_for_any_road(geometry: Geometry, distances: Array, log_errors: Array) -> Checks:
    """Return checks that notice only gross faults, for a camera of which no frame is known.

    The arrays are the network's outputs on rendered roads.
    """
    unfamiliar = np.log(distances) + log_errors
    usual = float(np.median(unfamiliar))
    ranges = {**_any_camera(geometry.wheelbase), UNFAMILIAR_SCENE: (usual, usual + _ANY_SCENE)}
    if not is_model_car(geometry.wheelbase):
        ranges[TURNED] = (0.0, _ANY_TURN * geometry.focal_length)
    upright = np.zeros(image_statistics.SHAPES.stop - image_statistics.SHAPES.start)
    return Checks(upright, geometry.straight_ahead, ranges).with_upside_down(geometry)


def _any_camera(wheelbase: float | None) -> dict[str, tuple[float, float]]:
    return _ANY_MODEL_CAR if is_model_car(wheelbase) else _ANY_CAMERA


def _least_turn(car: CarSettings, is_measured: bool) -> float | None:
    """Return the lowest limit for a turned camera as a share of the width, or None for no check.

    A model car swerves by far more all the time, so the check would misfire, and a few degrees do
    it no harm. A slow recording measures no focus, but a faster camera on the vehicle would.
    """
    if is_model_car(car.wheelbase) or not (is_measured or car.straight_ahead):
        return None
    if car.focal_length is None:
        return _ANY_TURN
    return car.focal_length * (_LEAST_TURN if is_measured else _ANY_TURN)


def ordinary_range(values: Array, timeline: Timeline, least_room: float) -> tuple[float, float]:
    """Return the median, and limit = median + max(1.5 (q - median), least_room).

    q is the upper quartile of the 99th percentiles of the 10 s stretches.
    """
    usual = float(np.median(values))
    starts = np.flatnonzero(np.diff(np.cumsum(timeline.durations) // _STRETCH_SECONDS)) + 1
    reached = [np.quantile(stretch, _STRETCH_QUANTILE) for stretch in np.split(values, starts)]
    reach = float(np.quantile(reached, _ORDINARY_STRETCHES, method="lower")) - usual
    return usual, usual + max(_SAFETY_FACTOR * reach, least_room)


def _scene_range(values: Array, timeline: Timeline, budget: float) -> tuple[float, float]:
    """Return the ordinary range, widened by at most a quarter to keep to the false-alarm budget."""
    usual, limit = ordinary_range(values, timeline, _UNFAMILIAR_ROOM)
    loosest = usual + _MOST_WIDENING * (limit - usual)
    return usual, float(np.clip(find_limit(values, timeline, budget), limit, loosest))


def _offset_limit(offsets: Array, timeline: Timeline, wheelbase: float, budget: float) -> float:
    """Fit the offset's limit to the false-alarm budget, since drivers do leave the centre."""
    least = max(_OFFSET_AFTER_A_MINUTE / (60 * timeline.hours), _LEAST_OFFSET)
    return max(find_limit(offsets, timeline, budget), least * wheelbase)


def fit_upright(image_stats: Array) -> Array:
    """Fit a logistic regression that tells these frames from the same frames upside down."""
    shapes = image_stats[:, image_statistics.SHAPES].astype(np.float64)
    both = np.vstack([shapes, image_statistics.flipped_shapes(shapes, vertically=False)])
    change = (both - image_statistics.flipped_shapes(both, vertically=True)) / 2

    def loss(weights: Array) -> tuple[float, Array]:
        score = change @ weights
        value = np.logaddexp(0, -score).mean() + _WEIGHT_DECAY * weights @ weights
        return value, 2 * _WEIGHT_DECAY * weights - expit(-score) @ change / len(change)

    weights = minimize(loss, np.zeros(shapes.shape[1]), jac=True, method="L-BFGS-B").x
    return weights / max(float(np.median(shapes @ weights)), 1.0)


def _usual_focus(image_stats: Array) -> tuple[float | None, float]:
    """Return the focus, if the frames show one, and how far to either side it may really lie."""
    left, right = image_stats[:, image_statistics.FOCUS].T
    if not (narrow := right - left < _NARROW_FOCUS).any():
        return None, 0.0
    centre, error = np.median(np.array([right + left, right - left])[:, narrow] / 2, axis=1)
    return float(centre), float(error)
