"""Finding the flag in a bag that shows when a controller, and not a person, steered."""

import re
from collections.abc import Mapping

from icnlm_ros.common.flags import flag_field, is_mode_report
from icnlm_ros.common.steering import is_kit_report
from icnlm_ros.training.data.drives.bags.records import Topic

NONE = "none"  # as the value of --engaged
_OUR_FLAG = "/controller/engaged"


def find_flag(topics: Mapping[str, Topic], steering_topic: str) -> tuple[str, str] | None:
    """Return the topic and field of our controller's flag, or else of Autoware's or a kit's."""
    for name, topic in sorted(topics.items(), key=lambda item: not is_ours(item[0])):
        if (is_ours(name) or is_mode_report(topic.type)) and (field := flag_field(topic.type)):
            return name, field
    report = topics[steering_topic]
    if is_kit_report(report.type) and re.search(r"^bool enabled\b", report.definition, re.M):
        return steering_topic, "enabled"
    return None


def is_ours(topic: str) -> bool:
    return topic.endswith(_OUR_FLAG)
