"""Cameras with lens distortion, computed from textbook formulas and not by the code under test."""

from types import SimpleNamespace

import cv2
import numpy as np

BARREL = (-0.45, 0.18, 0.0, 0.0, 0.0)


def info_fields(width=320, height=240, f=352.0, centre=None, d=(), model="plumb_bob", **more):
    """Return the fields of a sensor_msgs/CameraInfo, by default for the rendered road's camera."""
    cx, cy = centre or ((width - 1) / 2, (height - 1) / 2)
    k = [f, 0.0, cx, 0.0, f, cy, 0.0, 0.0, 1.0]
    p = [f, 0.0, cx, 0.0, 0.0, f, cy, 0.0, 0.0, 0.0, 1.0, 0.0]
    fields = {"width": width, "height": height, "distortion_model": model, "d": list(d)}
    return fields | {"k": k, "p": p} | more


def info(roi=(0, 0, 0, 0), **options):
    window = dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True))
    return SimpleNamespace(
        **{"binning_x": 0, "binning_y": 0} | info_fields(**options), roi=SimpleNamespace(**window)
    )


def calibration_file(path, **options):
    """Write a YAML file in the format of ROS's camera_calibration, and return its path."""
    fields = info_fields(**options)

    def matrix(name, rows, values):
        data = ", ".join(f"{value:.6f}" for value in values)
        return f"{name}:\n  rows: {rows}\n  cols: {len(values) // rows}\n  data: [{data}]\n"

    path.write_text(
        f"image_width: {fields['width']}\nimage_height: {fields['height']}\ncamera_name: front\n"
        + matrix("camera_matrix", 3, fields["k"])
        + f"distortion_model: {fields['distortion_model']}\n"
        + matrix("distortion_coefficients", 1, fields["d"] or 5 * [0])
        + matrix("rectification_matrix", 3, np.eye(3).ravel())
        + matrix("projection_matrix", 3, fields["p"])
    )
    return path


def bent(radius, d=BARREL):
    return radius * (1 + d[0] * radius**2 + d[1] * radius**4)


def through_barrel(rgb, f=352.0):
    height, width, _ = rgb.shape
    middle = np.array([width - 1, height - 1]) / 2
    seen = (np.dstack(np.meshgrid(np.arange(width), np.arange(height))) - middle) / f
    radius, true = np.linalg.norm(seen, axis=2, keepdims=True), np.linspace(0, 1.5, 1000)
    sources = seen * np.interp(radius, bent(true), true) / radius * f + middle
    return cv2.remap(rgb, sources.astype(np.float32), None, cv2.INTER_LINEAR, None, 1)
