"""Converting HDR frames to standard dynamic range, with the transfer curves of ITU-R BT.2100."""

import functools

import cv2
import numpy as np

from icnlm_ros.common.units import Array

CURVES = {16: "PQ", 18: "HLG"}  # by FFmpeg's number for the transfer curve
_WHITE = 203.0  # [cd/m^2] as in BT.2408
_LUMINANCE = np.array([[0.2627, 0.6780, 0.0593]])
_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)


def to_ordinary(rgb: Array, curve: int) -> Array:
    """Convert 8-bit BT.2020 RGB to BT.709, clipping at the reference white."""
    light: Array = cv2.LUT(np.ascontiguousarray(rgb), _light(curve))
    if CURVES[curve] == "HLG":  # as a display of 1,000 cd/m^2 shows it
        light *= 1000 * cv2.pow(cv2.transform(light, _LUMINANCE), 0.2)[..., None]
    shown = np.clip(cv2.transform(light, _TO_BT709 / _WHITE), 0, 1)
    return cv2.convertScaleAbs(cv2.pow(shown, 1 / 2.2), alpha=255)


@functools.cache
def _light(curve: int) -> Array:
    """Return each 8-bit level's linear light: in cd/m^2 for PQ, and from 0 to 1 for HLG."""
    level = np.linspace(0, 1, 256, dtype=np.float32)
    if CURVES[curve] == "HLG":
        upper = (np.exp((level - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(level <= 0.5, level**2 / 3, upper)
    root = level ** (1 / 78.84375)
    share = np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)
    return 10_000 * share ** (1 / 0.1593017578125)
