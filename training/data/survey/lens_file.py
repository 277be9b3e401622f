"""Reading a camera calibration from ROS, OpenCV, Kalibr or a saved ``ros2 topic echo``."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import yaml

from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import parse_number, plain_key
from icnlm_ros.training.common.yaml_file import read_yaml

_Fields = dict[str, yaml.Node]

_REMEDY = "--camera-info takes the YAML file of camera_calibration, OpenCV or Kalibr"
_ROI = ("x_offset", "y_offset", "image_width", "image_height")
# These are each field's synonyms. Letter case and underscores do not count.
_NAMES = {
    "image_width": "width",
    "image_height": "height",
    "resolution": "image_size camera_resolution",
    "camera_matrix": "k mtx intrinsic_matrix",
    "distortion_coefficients": "d dist dist_coeff dist_coeffs distortion distortion_coeffs",
    "projection_matrix": "p",
    "fisheye_model": "fisheye",
    **dict.fromkeys(("distortion_model", "camera_model", "binning_x", "binning_y", *_ROI[:2]), ""),
}
_BY_NAME = {
    each.replace("_", ""): name
    for name, others in _NAMES.items()
    for each in (name, *others.split())
}
_MODELS = dict.fromkeys(("radtan", "radial_tangential", "brown_conrady", "none"), "plumb_bob")
_MODELS |= dict.fromkeys(("equi", "kannala_brandt", "kb4"), "equidistant")


def read_camera_info(path: Path, image_topic: str = "") -> CameraInfo:
    """Read a calibration's YAML file. ``image_topic`` chooses among Kalibr's cameras."""
    document = read_yaml(path, first_of_several=True)
    try:
        found = _one_camera(_mapping(document), image_topic)
        (width, height), d = _size(found), _numbers(found, "distortion_coefficients")
        model, k = _model(found, d), _matrix(found)
        p = _numbers(found, "projection_matrix", 12) if "projection_matrix" in found else ()
        roi = [_whole(_mapping(found["roi"]), n) for n in _ROI] if "roi" in found else 4 * [0]
        across, down = (_whole(found, n) if n in found else 1 for n in ("binning_x", "binning_y"))
    except ValueError as error:
        raise IcnlmError(f"{path}: {error}; {_REMEDY}") from error
    return CameraInfo(width, height, model, d, k, p or 12 * (0.0,), tuple(roi), (across, down))


def _one_camera(found: _Fields, image_topic: str) -> _Fields:
    cameras = [_mapping(node) for name, node in found.items() if re.fullmatch(r"cam\d+", name)]
    if len(cameras) < 2:
        return cameras[0] if cameras else found
    topics = [_word(camera, "rostopic").strip("/") for camera in cameras]
    for topic, camera in zip(topics, cameras, strict=True):
        if topic and _without_transport(topic) == _without_transport(image_topic):
            return camera
    raise ValueError(
        f"has {len(cameras)} cameras ({', '.join(topics)}), so name one as --image-topic or "
        "delete the others"
    )


def _without_transport(topic: str) -> str:
    return re.sub("/(compressed|ffmpeg|foxglove)$", "", topic.lower().partition(":")[0].strip("/"))


def _size(found: _Fields) -> tuple[int, int]:
    if "image_width" not in found and "resolution" in found:
        width, height = _numbers(found, "resolution", 2)
        return round(width), round(height)
    return _whole(found, "image_width"), _whole(found, "image_height")


def _matrix(found: _Fields) -> tuple[float, ...]:
    if "camera_matrix" in found or "intrinsics" not in found:
        return _numbers(found, "camera_matrix", 9)
    if len(values := _numbers(found, "intrinsics")) != 4:
        return _numbers(found, "intrinsics", 9)
    across, down, column, row = values
    return across, 0.0, column, 0.0, down, row, 0.0, 0.0, 1.0


def _model(found: _Fields, distortion: tuple[float, ...]) -> str:
    """Return the distortion model. An older camera_calibration stores it as camera_model."""
    camera, model = _word(found, "camera_model"), _word(found, "distortion_model")
    if camera in ("omni", "ds", "eucm"):
        raise ValueError(f"its camera_model is {camera}, so calibrate again as pinhole-equi")
    if flag := _word(found, "fisheye_model"):
        model = model or ("plumb_bob" if flag in ("0", "false") else "equidistant")
    model = plain_key(model or camera.replace("pinhole", ""))
    if not model and len(distortion) == 4 and any(distortion):
        raise ValueError(
            "its four distortion coefficients may be a fisheye's, so add a line "
            "`distortion_model: equidistant`, or else `distortion_model: plumb_bob`"
        )
    return _MODELS.get(model, model)


def _mapping(node: yaml.Node | None) -> _Fields:
    """Index a mapping by the fields' standard names. A standard name overrides a synonym."""
    if not isinstance(node, yaml.MappingNode):
        raise ValueError("expected lines of `name: value`")
    pairs = [(plain_key(key.value), value) for key, value in node.value]
    counts = Counter(name for name, _ in pairs)
    if twice := next((name for name, count in counts.items() if count > 1), None):
        raise ValueError(f"{twice:.80} is there twice")
    return {_BY_NAME.get(name.replace("_", ""), name): value for name, value in pairs} | dict(pairs)


def _word(found: _Fields, name: str) -> str:
    if not isinstance(node := found.get(name), yaml.ScalarNode | None):
        raise ValueError(f"{name} is not one word")
    return str(node.value[:80]).strip().lower() if node else ""


def _numbers(found: _Fields, name: str, count: int = 0) -> tuple[float, ...]:
    """Read one number, a flat or nested list, or a matrix with rows, cols and data."""
    if (node := found.get(name)) is None:
        raise ValueError(f"has no {name}")
    if isinstance(node, yaml.MappingNode):
        matrix = _mapping(node)
        if "rows" in matrix and "cols" in matrix:
            count = count or _whole(matrix, "rows") * _whole(matrix, "cols")
        node = matrix.get("data", node)
    items = list(_flattened(node))
    if not all(isinstance(each, yaml.ScalarNode) for each in items):
        raise ValueError(f"{name} is not a list of numbers")
    if count and len(items) != count:
        raise ValueError(f"{name} has {len(items)} numbers, and needs {count}")
    try:
        return tuple(parse_number(each.value) for each in items)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _flattened(node: yaml.Node) -> Iterator[yaml.Node]:
    if isinstance(node, yaml.SequenceNode):
        yield from (item for each in node.value for item in _flattened(each))
    else:
        yield node


def _whole(found: _Fields, name: str) -> int:
    (value,) = _numbers(found, name, 1)
    if not value.is_integer() or value < 0 or "," in found[name].value:
        raise ValueError(f"{name} is not a whole number")
    return int(value)
