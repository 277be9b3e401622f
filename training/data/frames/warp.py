"""The view that a car would have had from another place in its lane, on flat ground."""

import functools

import cv2
import numpy as np

from icnlm_ros.camera.foveation import from_pinhole, to_pinhole
from icnlm_ros.camera.frame import pixel_places, place_grid
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import Array

_NET = 8  # [px] between the points at which a distorted frame's warp is worked out


def warp_frame(rgb: Array, geometry: Geometry, offset: float, heading: float) -> Array:
    """Warp the whole frame to another pose. Everything below the horizon is taken as ground."""
    if offset == heading == 0:
        return rgb
    if geometry.lens and geometry.lens.distortion:
        return _warp_distorted(rgb, geometry, geometry.lens, offset, heading)
    height, width, _ = rgb.shape
    places = pixel_places(width, height)
    horizon = min(max(round(geometry.horizon * height), 1), height - 1)
    warped = np.empty(rgb.shape, np.uint8)
    for first, last, sideways in ((0, horizon, 0.0), (horizon, height, offset)):
        matrix = geometry.homography(width / height, sideways, heading)
        from_part = np.array([[1, 0, 0], [0, 1, first], [0, 0, 1]])
        matrix = np.linalg.inv(places) @ matrix @ places @ from_part
        resample(rgb, matrix, warped[first:last])
    return warped


def _warp_distorted(
    rgb: Array, geometry: Geometry, lens: Lens, offset: float, heading: float
) -> Array:
    height, width, _ = rgb.shape
    ideal = _ideal_net(lens, width // _NET + 1, height // _NET + 1)
    sky, ground = (
        cv2.perspectiveTransform(ideal, each)
        for each in geometry.homography(width / height, [0.0, offset], heading)
    )
    places = lens.distort(np.where(ideal[..., 1:] > geometry.vanishing_point[1], ground, sky))
    moves = ((places - lens.distort(ideal)) * (width, height)).astype(np.float32)
    columns, rows = cv2.split(cv2.resize(moves, (width, height)))
    columns += np.arange(width, dtype=np.float32)
    rows += np.arange(height, dtype=np.float32)[:, None]
    return cv2.remap(rgb, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


@functools.lru_cache(maxsize=4)
def _ideal_net(lens: Lens, columns: int, rows: int) -> Array:
    return lens.undistort(place_grid(columns, rows))


def resample(image: Array, matrix: Array, warped: Array) -> None:
    """Fill ``warped``, each pixel from where the matrix sends it.

    Where one end of a row has to be invented, both ends are smeared equally far. A border on one
    side would tell a network which way to steer back.
    """
    height, width, _ = warped.shape
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    cv2.warpPerspective(image, matrix, (width, height), warped, flags, cv2.BORDER_REPLICATE)
    _smear_borders(warped, border_widths(matrix, width, height)[:, None])


def border_widths(matrix: Array, width: int, height: int) -> Array:
    """Count each row's pixels beyond the source at its worse end, up to half of the row."""
    last = width - 1
    # The source's left and right edge as lines in the warped image, positive on their inner side.
    edges = np.array([[1, 0, 0], [-1, 0, last]]) @ matrix
    per_column, per_row, constant = edges.T[..., None]
    at_outer_end = per_row * np.arange(height) + constant + np.minimum(last * per_column, 0)
    invented = (-at_outer_end / np.abs(per_column)).max(axis=0)
    return np.clip(invented + 0.5, 0, last // 2).astype(np.int16)


def resample_foveated(image: Array, matrix: Array, foveation: float) -> Array:
    """Warp like ``resample``, for a matrix between the pixels of the pinhole view."""
    height, width, _ = image.shape
    moved = cv2.perspectiveTransform(_pinhole_pixels(width, height, foveation), matrix)
    moved[..., 0] = width * from_pinhole((moved[..., 0] + 0.5) / width, foveation) - 0.5
    across, last = moved[..., 0], width - 1
    invented = np.maximum((across < -0.5).sum(axis=1), (across > last + 0.5).sum(axis=1))
    borders = np.minimum(invented, last // 2).astype(np.int16)[:, None]
    warped: Array = cv2.remap(image, moved, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    _smear_borders(warped, borders)
    return warped


@functools.lru_cache(maxsize=2)
def _pinhole_pixels(width: int, height: int, foveation: float) -> Array:
    places = place_grid(width, height)
    places[..., 0] = to_pinhole(places[..., 0], foveation)
    return (places * (width, height) - 0.5).astype(np.float32)


def _smear_borders(image: Array, borders: Array) -> None:
    """Overwrite ``borders`` pixels at both ends of each row with the next pixel inwards."""
    if widest := int(borders.max(initial=0)):
        columns = np.arange(widest + 1, dtype=np.int16)
        _take_columns(image[:, : widest + 1], np.maximum(columns, borders))
        _take_columns(image[:, -1 - widest :], np.minimum(columns, widest - borders))


def _take_columns(strip: Array, columns: Array) -> None:
    """Give each pixel, in place, the value of the named column in its row."""
    sources = np.empty((*columns.shape, 2), np.int16)
    sources[..., 0], sources[..., 1] = columns, np.arange(len(columns))[:, None]
    strip[:] = cv2.remap(strip, sources, None, cv2.INTER_NEAREST)  # type: ignore[call-overload]
