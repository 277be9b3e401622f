"""The stored models, and rendered frames that are familiar to the model of format 1."""

import json
import shutil
from array import array
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np

from support.pixels import mosaic, planar_bytes, yuv422

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "test" / "fixtures"
MODEL = FIXTURES / "model_v1"
TRACK_MODEL = FIXTURES / "model_v2"  # trained on the drivable rendered road
FORMAT_3_MODEL = FIXTURES / "model_v3"  # trained on the same road, from the base network
FORMAT_4_MODEL = FIXTURES / "model_v4"  # the same, with a forecast
LATEST_MODEL = FIXTURES / "model_v5"  # the same, with the feature maps and a health path
IMAGES = sorted(FIXTURES.glob("frame_*.jpg"))


def foveated_model(folder):
    """Write a format 4 model with a foveated view, reusing the large files of format 3."""
    shutil.copytree(FORMAT_3_MODEL, folder)
    return shutil.copytree(FIXTURES / "model_v4_parts", folder, dirs_exist_ok=True)


def road(index=0):
    """Return an RGB road frame. Slight noise makes each index unique, as with a live sensor."""
    rgb = cv2.imread(str(IMAGES[index % len(IMAGES)]))[..., ::-1]
    noise = np.random.default_rng(index).integers(0, 2, rgb.shape, np.uint8)
    return cv2.add(np.ascontiguousarray(rgb), noise)


def noise(index=0):
    return np.random.default_rng(index).integers(0, 256, (240, 320, 3), np.uint8)


def raw_fields(pixels, encoding="rgb8", padding=0):
    """Return the fields of a sensor_msgs/Image that holds these pixels."""
    rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=99)
    return {
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": encoding,
        "is_bigendian": int(pixels.dtype.byteorder == ">"),
        "step": rows.shape[1],
        "data": array("B", rows.tobytes()),
    }


def raw(pixels, encoding="rgb8", padding=0, **changes):
    return SimpleNamespace(**raw_fields(pixels, encoding, padding) | changes)


def encoded(rgb, encoding, padding=0):
    """Return a stand-in for the message that a camera with this encoding would send."""
    if encoding == "jpeg":
        data = cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 90])[1]
        return SimpleNamespace(format="jpeg", data=array("B", data.tobytes()))
    if encoding.startswith("bayer"):
        return raw(mosaic(rgb, encoding[6:10]), encoding, padding)
    if encoding in ("yuyv", "uyvy"):
        return raw(yuv422(rgb, encoding == "yuyv"), encoding, padding)
    if encoding == "bgr8":
        return raw(rgb[..., ::-1], encoding, padding)
    return raw(planar_bytes(rgb, encoding), encoding, height=len(rgb))


def drifting_model(folder):
    """Write the latest model, as if training had found that it hardly steers back."""
    manifest = json.loads((shutil.copytree(LATEST_MODEL, folder) / "manifest.json").read_text())
    manifest["training"]["steering_back"]["heading"]["steered"] = 0.1
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder
