"""The faults that the drill adds: spoilt pictures, and frames that arrive wrongly."""

import math
from collections.abc import Callable
from enum import Enum, auto

import cv2
import numpy as np

from icnlm_ros.common.units import Array

LATENESS = 0.5  # [s]
_TURN = math.radians(1.7)


class Delivery(Enum):
    FROZEN = auto()  # the first picture comes again and again, with new stamps
    LATE = auto()  # each answer arrives LATENESS after its frame's stamp
    DROPPED = auto()  # nothing arrives


Fault = Callable[[Array], Array] | Delivery


def healthy(rgb: Array) -> Array:
    return rgb


def covered(half: str, level: int) -> Fault:
    def cover(rgb: Array) -> Array:
        height, width, _ = rgb.shape
        rows = {"top": np.s_[: height // 2], "bottom": np.s_[height // 2 :]}.get(half, np.s_[:])
        columns = {"left": np.s_[: width // 2], "right": np.s_[width // 2 :]}.get(half, np.s_[:])
        changed = rgb.copy()
        changed[rows, columns] = level
        return changed

    return cover


def _moved(degrees: float = 0.0, zoom: float = 1.0, left: float = 0.0) -> Fault:
    """Return a fault that rolls and zooms about the centre, and shifts by a share of the width."""

    def move(rgb: Array) -> Array:
        height, width, _ = rgb.shape
        matrix = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, zoom)
        matrix[0, 2] -= left * width
        return cv2.warpAffine(rgb, matrix, (width, height), borderMode=cv2.BORDER_REFLECT)

    return move


def _lost_rows(rgb: Array) -> Array:
    """Black out every other one of 24 horizontal bands."""
    return rgb * (np.arange(len(rgb)) * 24 // len(rgb) % 2).astype(np.uint8)[:, None, None]


def usual_faults(focal_length: float | None) -> dict[str, Fault]:
    """Return the faults of ``evaluate --faults``. ``focal_length`` is a share of the width."""
    random = np.random.default_rng(0)
    return {
        "none": healthy,
        "frozen": Delivery.FROZEN,
        f"late by {LATENESS:g} s": Delivery.LATE,
        "dropped": Delivery.DROPPED,
        "mirrored": lambda rgb: cv2.flip(rgb, 1),
        "noise": lambda rgb: np.frombuffer(random.bytes(rgb.size), np.uint8).reshape(rgb.shape),
        "black": np.zeros_like,
        "blurred": lambda rgb: cv2.GaussianBlur(rgb, (0, 0), rgb.shape[1] / 80),
        "overexposed 6 times": lambda rgb: cv2.convertScaleAbs(rgb, alpha=6),
        "upside down": lambda rgb: cv2.flip(rgb, -1),
        "right half covered": covered("right", 0),
        "turned 1.7 degrees": _moved(left=(focal_length or 1.0) * math.tan(_TURN)),
        "lost rows": _lost_rows,
        "rolled 10 degrees one way": _moved(10),
        "rolled 10 degrees the other way": _moved(-10),
        "rolled 45 degrees": _moved(45, 1.5),
        "smeared sideways": lambda rgb: cv2.blur(rgb, (max(rgb.shape[1] // 12, 1), 1)),
        "washed out": lambda rgb: cv2.convertScaleAbs(rgb, alpha=0.15, beta=170),
        "red and blue swapped": lambda rgb: cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR),
        "half the resolution": lambda rgb: cv2.resize(rgb, None, fx=0.5, fy=0.5),
    }
