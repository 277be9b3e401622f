"""Conversions from RGB to the Bayer and YUV layouts that cameras deliver."""

import numpy as np


def mosaic(rgb, pattern):
    pixels = np.empty(rgb.shape[:2], rgb.dtype)
    for position, colour in enumerate(pattern):
        cell = np.s_[position // 2 :: 2, position % 2 :: 2]
        pixels[cell] = rgb[cell][..., "rgb".index(colour)]
    return pixels


def yuv(rgb):
    """Return the Y, U and V planes in limited-range BT.601, using the standard's matrix."""
    matrix = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]])
    return np.moveaxis(rgb / 255 @ matrix.T + [16, 128, 128], 2, 0)


def yuv422(rgb, luma_first):
    y, u, v = yuv(rgb)
    chroma = np.where(np.arange(rgb.shape[1]) % 2, np.roll(v, 1, axis=1), u)
    return np.dstack([y, chroma] if luma_first else [chroma, y]).round().astype(np.uint8)


def planar_bytes(rgb, encoding):
    """Return a planar or semi-planar YUV buffer, in rows as wide as the picture."""
    y, u, v = yuv(rgb).round().astype(np.uint8)
    steps = {"nv16": np.s_[:, ::2], "nv24": np.s_[:]}.get(encoding, np.s_[::2, ::2])
    colours = [v[steps], u[steps]] if encoding == "nv21" else [u[steps], v[steps]]
    colours = np.stack(colours, axis=0 if encoding == "i420" else 2)
    return np.concatenate([y.ravel(), colours.ravel()]).reshape(-1, y.shape[1])
