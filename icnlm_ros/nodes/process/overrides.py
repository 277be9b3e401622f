"""A parameter file that beats every other, for the launch files' arguments."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path


def write_overrides(node: str, values: Mapping[str, object]) -> list[Path]:
    """The file to list last among a node's parameters; none if there are no values.

    ROS does not apply parameter files in order. It gathers values under their node patterns, and
    applies the patterns in the order in which each first appeared. A parent's global parameter
    brings ``/**`` to the front, and with it whatever launch_ros adds for a node with no
    namespace. These values therefore go under a pattern that nobody else has reason to write.
    """
    if not values:
        return []
    content = {f"/**/**/{node}": {"ros__parameters": dict(values)}}
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", prefix="icnlm_arguments_", suffix=".yaml", delete=False
    ) as file:
        json.dump(content, file, ensure_ascii=False)  # which is YAML too, with every text quoted
    return [Path(file.name)]
