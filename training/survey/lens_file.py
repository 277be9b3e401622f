"""The YAML file that ROS's camera_calibration writes."""

from collections import Counter
from pathlib import Path

import yaml

from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import parse_number, plain_key
from icnlm_ros.training.drives.yaml_file import read_yaml

_REMEDY = "--camera-info takes the file that camera_calibration writes, such as ost.yaml"
_ROI = ("x_offset", "y_offset", "width", "height")
# Each is also found under the message's name, as `ros2 topic echo` prints it.
_NAMES = {
    "width": "image_width",
    "height": "image_height",
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "p": "projection_matrix",
    "camera_model": "distortion_model",  # an older camera_calibration wrote this
}


def read_camera_info(path: Path) -> CameraInfo:
    document = read_yaml(path)
    try:
        found = _mapping(document)
        width, height = (_whole(found, name) for name in ("image_width", "image_height"))
        model = found.get("distortion_model")
        if not (model is None or isinstance(model, yaml.ScalarNode)):
            raise ValueError("distortion_model is not one word")
        k, d = _numbers(found, "camera_matrix", 9), _numbers(found, "distortion_coefficients")
        p = (
            _numbers(found, "projection_matrix", 12)
            if "projection_matrix" in found
            else 12 * (0.0,)
        )
        roi = [_whole(_mapping(found["roi"]), n) for n in _ROI] if "roi" in found else 4 * [0]
    except ValueError as error:
        raise IcnlmError(f"{path}: {error}; {_REMEDY}") from error
    return CameraInfo(width, height, model.value[:80] if model else "", d, k, p, tuple(roi))


def _mapping(node: yaml.Node | None) -> dict[str, yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        raise ValueError("expected lines of `name: value`")
    pairs = [(plain_key(key.value), value) for key, value in node.value]
    counts = Counter(name for name, _ in pairs)
    if twice := next((name for name, count in counts.items() if count > 1), None):
        raise ValueError(f"{twice:.80} is there twice")
    return {_NAMES[name]: value for name, value in pairs if name in _NAMES} | dict(pairs)


def _numbers(found: dict[str, yaml.Node], name: str, count: int = 0) -> tuple[float, ...]:
    """One number, a list of them, or a matrix with ``rows``, ``cols`` and ``data``."""
    if (node := found.get(name)) is None:
        raise ValueError(f"has no {name}")
    if isinstance(node, yaml.MappingNode):
        matrix = _mapping(node)
        if "rows" in matrix and "cols" in matrix:
            count = count or _whole(matrix, "rows") * _whole(matrix, "cols")
        node = matrix.get("data", node)
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(each, yaml.ScalarNode) for each in items):
        raise ValueError(f"{name} is not a list of numbers")
    if count and len(items) != count:
        raise ValueError(f"{name} has {len(items)} numbers, and needs {count}")
    try:
        return tuple(parse_number(each.value) for each in items)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _whole(found: dict[str, yaml.Node], name: str) -> int:
    (value,) = _numbers(found, name, 1)
    if not value.is_integer() or value < 0 or "," in found[name].value:
        raise ValueError(f"{name} is not a whole number")
    return int(value)
