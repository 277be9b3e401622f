"""A parameter file for the launch arguments, which takes precedence over every other file."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path


def write_overrides(node: str, values: Mapping[str, object]) -> list[Path]:
    """Write the values to a file, and return it in a list, which is empty if there are none.

    List the file last. ROS applies node patterns in the order in which each first appeared, and a
    parent's global parameter brings ``/**`` to the front, along with launch_ros's values for a node
    with no namespace. These values therefore go under a pattern that nobody else would write.
    """
    if not values:
        return []
    content = {f"/**/**/{node}": {"ros__parameters": dict(values)}}
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", prefix="icnlm_arguments_", suffix=".yaml", delete=False
    ) as file:
        json.dump(content, file, ensure_ascii=False)  # JSON is YAML with every string quoted
    return [Path(file.name)]
