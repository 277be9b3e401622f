"""What the vehicle's Interpreter makes of frames one by one, for a whole stretch at once."""

from icnlm_ros.camera import view_statistics as view_parts
from icnlm_ros.common.units import Array
from icnlm_ros.model import head
from icnlm_ros.model.folder import Model
from icnlm_ros.model.novelty import network_distance
from icnlm_ros.training.calibration.frozen import SeenFrames
from icnlm_ros.training.calibration.recalibration import recall


def read_stretch(model: Model, frames: SeenFrames) -> tuple[Array, Array, Array]:
    """Each frame's m, s and novelty."""
    views, log_error, checks = frames.views, frames.log_error.mean(axis=1), model.checks
    distances = model.scene_distance(views[:, view_parts.SCENE], frames.scene)
    if checks is None:
        distance, novelty = distances[:, -1], distances.max(axis=1) / model.distance_limit
    else:
        distance = network_distance(distances)
        novelty = checks(views, distance, log_error, frames.offset[:, 0]).max(axis=1)
    location, clues = head.opinion(model.head, model.margin, frames.features, log_error, distance)
    if model.sequence is None:
        return *model.recalibration.apply(location, clues), novelty
    recalled = recall(frames.timeline, location, clues)
    corrected = head.recalibrate(model.recalibration, model.sequence, location, clues, recalled)
    detail = views[:, view_parts.HALVES].max(axis=1)
    return *head.toward_margin(*corrected, log_error, detail), novelty
