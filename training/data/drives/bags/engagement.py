"""Finding the flag in a bag that shows when a controller, and not a person, steered."""

import re
from collections.abc import Mapping

import numpy as np

from icnlm_ros.common.steering import CONTROL_MODE_TYPES, MANUAL_MODES, is_kit_report
from icnlm_ros.common.units import Array
from icnlm_ros.training.data.drives.bags.records import Topic

NONE = "none"  # as the value of --engaged
_OUR_FLAG = "/controller/engaged"


def find_flag(topics: Mapping[str, Topic], steering_topic: str) -> tuple[str, str] | None:
    """Return the topic and field of our controller's flag, or else of Autoware's or a kit's."""
    for name, topic in sorted(topics.items(), key=lambda item: not is_ours(item[0])):
        if field := usual_field(topic.type) if is_ours(name) or _is_mode(topic.type) else "":
            return name, field
    report = topics[steering_topic]
    if is_kit_report(report.type) and re.search(r"^bool enabled\b", report.definition, re.M):
        return steering_topic, "enabled"
    return None


def is_ours(topic: str) -> bool:
    return topic.endswith(_OUR_FLAG)


def usual_field(message_type: str) -> str:
    """Return the field that holds the flag in this message type, or "" if it is unknown."""
    if is_kit_report(message_type):
        return "enabled"
    return "mode" if _is_mode(message_type) else "data" * message_type.startswith("std_msgs/")


def as_flags(values: Array, message_type: str, field: str) -> Array:
    """Return 1 where a controller is engaged, and 0 elsewhere."""
    by_mode = _is_mode(message_type) and field == "mode"
    return (~np.isin(values, MANUAL_MODES) if by_mode else values != 0).astype(float)


def _is_mode(message_type: str) -> bool:
    return bool(re.fullmatch(CONTROL_MODE_TYPES, message_type))
