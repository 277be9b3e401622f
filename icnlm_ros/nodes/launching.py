"""What both launch files need. It imports no launch package."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icnlm_ros.transport import profile_environment

FLAGS = {"true": True, "1": True, "false": False, "0": False}


def flag(given: Mapping[str, str], name: str) -> bool:
    if (text := given[name].lower()) not in FLAGS:
        raise ValueError(f"{name} must be true or false, not {given[name]!r}")
    return FLAGS[text]


def rviz_options(config: Path, namespace: str, clock: Mapping[str, bool]) -> dict[str, Any]:
    """For the Node that shows the paths and the overlay. ``config`` is this package's folder."""
    return {
        "package": "rviz2",
        "executable": "rviz2",
        "namespace": namespace or None,
        "arguments": ["-d", str(config / "paths.rviz")],
        "parameters": [dict(clock)] if clock else None,
        "additional_env": profile_environment(config, os.environ),
    }
