"""Augment a batch of training images in place, in ways that leave their labels valid."""

import cv2
import numpy as np

from icnlm_ros.common.units import Array

# The largest change either way: roll [rad], log zoom, and shifts as shares of width and height.
_REMOUNT = np.array([0.05, 0.09, 0.03, 0.12])
_LOG_GAMMA, _LOG_GAIN, _LOG_COLOUR = 0.5, 0.3, 0.15
_SHADOW_SHARE, _SHADOW_DEPTHS = 0.5, (0.3, 0.8)
_PATCH_SHARE, _PATCH_REACH = 0.4, np.array([1 / 8, 1 / 3])  # half sizes, as shares of the image
_DEGRADED_SHARE = 0.15


def remount(images: Array, random: np.random.Generator) -> None:
    """Roll, zoom and shift each image a little. With a geometry, recovery.py is used instead."""
    count, height, width, _ = images.shape
    size = np.array([width, height])
    changes = random.uniform(-1, 1, (count, 4)) * _REMOUNT
    turn = np.exp(changes[:, 1] + 1j * changes[:, 0])
    linear = np.stack([turn.real, turn.imag, -turn.imag, turn.real], axis=1).reshape(count, 2, 2)
    warps = np.dstack([linear, size / 2 - linear @ (size / 2) + changes[:, 2:] * size])
    for image, warp in zip(images, warps, strict=True):
        image[:] = cv2.warpAffine(image, warp, (width, height), borderMode=cv2.BORDER_REPLICATE)


def relight(images: Array, random: np.random.Generator) -> None:
    """Change the exposure and the colour, cast a shadow, and paint over a patch."""
    count, height, width, _ = images.shape
    size = np.array([width, height])
    gamma = np.exp(_LOG_GAMMA * random.uniform(-1, 1, (count, 1, 1)))
    gain = _LOG_GAIN * random.uniform(-1, 1, (count, 1, 1))
    gain = np.exp(gain + _LOG_COLOUR * random.uniform(-1, 1, (count, 1, 3)))
    levels = np.linspace(0, 1, 256)[:, None] ** gamma * (255 * gain)
    tables = np.minimum(levels, 255).astype(np.uint8)

    shadows = (random.uniform(-0.3, 1.3, (count, 4, 2)) * size).astype(np.int32)
    shaded = random.uniform(*_SHADOW_DEPTHS, (count,))
    depths = np.where(random.random(count) < _SHADOW_SHARE, shaded, 0.0)
    for image, table, shadow, depth in zip(images, tables, shadows, depths, strict=True):
        cv2.LUT(image, table[None], image)
        if depth:
            mask = cv2.fillPoly(np.zeros((height, width), np.uint8), [shadow], (1,))
            cv2.copyTo(cv2.convertScaleAbs(image, alpha=depth), mask, image)

    centres, colours = random.random((count, 2)), random.integers(0, 256, (count, 3)).tolist()
    corners = (np.stack([centres - _PATCH_REACH, centres + _PATCH_REACH], 1) * size).astype(int)
    for index in np.flatnonzero(random.random(count) < _PATCH_SHARE):
        first, last = corners[index].tolist()
        cv2.rectangle(images[index], first, last, colours[index], cv2.FILLED)


def degrade(images: Array, random: np.random.Generator) -> None:
    """Degrade some images, a few beyond use, so that the network learns its error on them."""
    for index in np.flatnonzero(random.random(len(images)) < _DEGRADED_SHARE):
        degradation = _DEGRADATIONS[random.integers(len(_DEGRADATIONS))]
        images[index] = degradation(images[index], random.random(), random)


def _darken(image: Array, severity: float, random: np.random.Generator) -> Array:
    return cv2.convertScaleAbs(image, alpha=0.4 * 0.1**severity, beta=random.uniform(0, 6))


def _overexpose(image: Array, severity: float, random: np.random.Generator) -> Array:
    return cv2.convertScaleAbs(image, alpha=1.5 * 4**severity)


def _blur(image: Array, severity: float, random: np.random.Generator) -> Array:
    return cv2.GaussianBlur(image, (0, 0), 0.6 * 10**severity)


def _add_noise(image: Array, severity: float, random: np.random.Generator) -> Array:
    noise = random.integers(0, 256, image.shape, np.uint8)
    share = severity**3
    return cv2.addWeighted(image, 1 - share, noise, share, 0)


_DEGRADATIONS = (_darken, _darken, _overexpose, _blur, _add_noise)
