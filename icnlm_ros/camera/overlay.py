"""The overlay image, which shows the paths on the road, the density and the handover state."""

import math

import cv2
import numpy as np

from icnlm_ros.camera import fan
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.handover.policy import State
from icnlm_ros.prediction import FrameStatus, Prediction, status_text

WIDTH, HEIGHT = 640, 480
_BANNER, _PANEL = 34, 100  # [px] heights
_WHITE, _BLUE, _GREEN = (255, 255, 255), (70, 140, 230), (90, 230, 120)
_SHIFT = 4  # fractional bits of a corner's coordinates


def draw_overlay(
    rgb: Array | None,
    prediction: Prediction,
    state: State,
    description: str,
    span: float,
    geometry: Geometry | None = None,
) -> Array:
    """Return the overlay in RGB, with paths only if there is a geometry.

    ``span`` is the tire angle in radians at the left edge of the density plot.
    """
    canvas = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    if rgb is not None:
        canvas[:] = cv2.resize(rgb, (WIDTH, HEIGHT))
        if geometry is not None and prediction.status == FrameStatus.OK:
            _draw_fan(canvas, prediction, state, geometry, rgb.shape[1] / rgb.shape[0])
    canvas[:_BANNER] = np.multiply(fan.COLOURS[state], 0.7)
    _write(canvas, description, 10, 23)
    panel = canvas[-_PANEL:]
    panel //= 2
    if prediction.status == FrameStatus.OK:
        _draw_density(panel, prediction, span)
    else:
        _write(panel, f"no distribution: {status_text(prediction.status)}", 10, 22)
    return canvas


def annotate(canvas: Array, tire_angle: float, span: float, note: str) -> None:
    """Add the driver's angle, unless it is NaN, and a line of text to an overlay."""
    if math.isfinite(tire_angle):
        column = round(min(max((1 - tire_angle / span) / 2, 0), 1) * (WIDTH - 1))
        cv2.line(canvas, (column, HEIGHT - _PANEL + 32), (column, HEIGHT - 24), _GREEN, 2)
        _write(canvas, "driver", min(column + 5, WIDTH - 50), HEIGHT - _PANEL + 44)
    if note:
        canvas[_BANNER : _BANNER + 26] //= 3
        _write(canvas, note, 10, _BANNER + 18)


def _draw_fan(
    road: Array, prediction: Prediction, state: State, geometry: Geometry, aspect_ratio: float
) -> None:
    def pixels(points: Array, fine: int) -> Array:
        places = np.clip(geometry.ground_places(aspect_ratio, points), -20, 20)
        return np.round((places * (fine * WIDTH, fine * HEIGHT) - 0.5) * 2**_SHIFT).astype(np.int32)

    paths = fan.of(prediction, geometry.wheelbase)
    colour = cv2.add(np.zeros_like(road), np.array([*fan.COLOURS[state], 0.0]))
    for (right, left), opacity in zip(paths.bands, fan.OPACITIES, strict=True):
        mask = np.zeros((2 * len(road), 2 * WIDTH), np.uint8)  # OpenCV's own smoothing widens it
        cv2.fillPoly(mask, [pixels(np.vstack([right, left[::-1]]), 2)], (255,), shift=_SHIFT)
        share = cv2.resize(mask, road.shape[1::-1]) * np.float32(opacity / 255)
        road[:] = cv2.blendLinear(colour, road, share, 1 - share)
    cv2.polylines(road, [pixels(paths.mean, 1)], False, _WHITE, 1, cv2.LINE_AA, _SHIFT)


def _draw_density(panel: Array, prediction: Prediction, span: float) -> None:
    angles = np.linspace(span, -span, WIDTH)  # left positive, so left is on the left
    density = np.interp(angles, prediction.angles, prediction.density, left=0.0, right=0.0)
    floor = _PANEL - 24
    rows = floor - (floor - 32) * density / prediction.density.max()
    curve = np.column_stack([np.arange(WIDTH), rows]).astype(np.int32)
    caption = f"tire angle {math.degrees(prediction.mean):+.2f} deg"
    if prediction.intervals:
        interval = min(prediction.intervals, key=lambda each: abs(each.level - 0.9))
        inside = curve[(angles >= interval.lower) & (angles <= interval.upper)]
        if len(inside):
            base = np.array([[inside[-1, 0], floor], [inside[0, 0], floor]], np.int32)
            cv2.fillPoly(panel, [np.vstack([inside, base])], _BLUE)
        lower, upper = math.degrees(interval.lower), math.degrees(interval.upper)
        caption += f", {interval.level:.0%} in {lower:+.2f} to {upper:+.2f}"
    cv2.polylines(panel, [curve], False, _WHITE, 1, cv2.LINE_AA)
    cv2.line(panel, (WIDTH // 2, floor), (WIDTH // 2, floor + 8), _WHITE)
    _write(panel, f"{caption}, novelty {prediction.novelty:.2f}", 10, 22)
    _write(panel, f"{math.degrees(span):.1f} left", 10, _PANEL - 6)
    _write(panel, f"{math.degrees(span):.1f} right", WIDTH - 85, _PANEL - 6)


def _write(image: Array, text: str, x: int, y: int) -> None:
    cv2.putText(image, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5, _WHITE, 1, cv2.LINE_AA)
