"""What is known of every frame, from a thumbnail of the network's own input."""

import math

import cv2
import numpy as np

from icnlm_ros.camera.image_statistics import HALVES, LOG_LEVELS, READ, SCENE, SHARPNESS
from icnlm_ros.common.units import Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

_SIZE, _CELLS = (64, 48), (8, 6)  # across and down
_SHARPNESS_SHIFT, _DETAIL_SHIFT = 0.7, -1.0  # to the scales of the whole frame's statistics
_ROUNDING = 0.25 * np.exp(-LOG_LEVELS)  # its mean error, which in deep shade would pass for detail
_BLACK_LEVEL, _BLACK_SHARE = 20, 0.995  # limited-range video puts black at 16
_FAINTEST_DETAIL = 1.0  # [levels] above the sensor's noise
_WHITE_LEVEL, _WHITE_SHARE = 233, 0.95  # and white at 235


def _check_exposure(grey: Array) -> None:
    if not _BLACK_LEVEL + 2 < cv2.mean(grey)[0] < _WHITE_SHARE * _WHITE_LEVEL:
        dark = np.count_nonzero(grey <= _BLACK_LEVEL) >= _BLACK_SHARE * grey.size
        if dark and not _shows_something(grey):
            raise BadFrameError(FrameStatus.BLACK, "the frame is black")
        if np.count_nonzero(grey >= _WHITE_LEVEL) >= _WHITE_SHARE * grey.size:
            raise BadFrameError(FrameStatus.SATURATED, "the frame is saturated")


def glance_at(image: Array) -> Array:
    """Return the sharpness, each cell's log brightness and the strongest detail.

    They have the layout of the READ part of image_statistics.py, which earlier heads take instead.
    An image that is black or white raises BadFrameError.
    """
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    _check_exposure(grey)
    small = cv2.resize(grey, _SIZE)
    level = cv2.LUT(small, LOG_LEVELS)
    smooth = cv2.blur(level, (3, 3))
    left, right = smooth[:, :-3], smooth[:, 3:]
    detail = cv2.absdiff(level, smooth) - cv2.LUT(small, _ROUNDING)
    fine = cv2.norm(np.maximum(detail, 0), cv2.NORM_L1)
    coarse = cv2.norm(left, right, cv2.NORM_L1) + cv2.norm(smooth[:-3], smooth[3:], cv2.NORM_L1)
    cells = cv2.resize(smooth, _CELLS, interpolation=cv2.INTER_AREA)
    glance = np.empty(READ.stop, np.float32)
    glance[SHARPNESS] = math.log((fine + 0.3) / (coarse + 3)) + _SHARPNESS_SHIFT
    glance[SHARPNESS + 1 : SCENE.stop] = cells.ravel() - cv2.mean(cells)[0]
    glance[HALVES] = math.log(cv2.norm(left, right, cv2.NORM_INF) + 1e-3) + _DETAIL_SHIFT
    return glance


def _shows_something(grey: Array) -> bool:
    """Tell whether 1% of the image stands out from its surroundings by more than the noise."""
    level = grey.astype(np.float32)
    smooth = cv2.blur(level, (3, 3))
    detail = np.abs(smooth - cv2.blur(smooth, (15, 15)))
    return bool(np.quantile(detail, 0.99) > _FAINTEST_DETAIL + (level - smooth).std())
