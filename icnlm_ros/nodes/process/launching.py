"""Helpers for the launch files. They import no launch package, so scripts can use them too."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from icnlm_ros.transport import no_frames_environment, profile_environment

FLAGS = {"true": True, "1": True, "false": False, "0": False}
_WITHOUT_FRAMES = ("supervisor", "monitor", "controller")


def environment_for(node: str, config: Path, given: Mapping[str, str]) -> dict[str, str]:
    """Return the environment variables that give this node its Fast DDS profile."""
    return (no_frames_environment if node in _WITHOUT_FRAMES else profile_environment)(
        config, given
    )


def flag(given: Mapping[str, str], name: str) -> bool:
    if (text := given[name].lower()) not in FLAGS:
        raise ValueError(f"{name} must be true or false, not {given[name]!r}")
    return FLAGS[text]


def rviz_options(
    config: Path, params_file: Path, namespace: str, clock: Mapping[str, bool]
) -> dict[str, Any]:
    """Return the arguments of RViz's launch Node. ``config`` is this package's config folder."""
    frame = vehicle_frame(params_file, namespace)
    return {
        "package": "rviz2",
        "executable": "rviz2",
        "namespace": namespace or None,
        "arguments": ["-d", str(config / "paths.rviz"), *(["-f", frame] if frame else [])],
        "parameters": [dict(clock)] if clock else None,
        "additional_env": profile_environment(config, os.environ),
    }


def vehicle_frame(params_file: Path, namespace: str) -> str:
    """Return perception's ``vehicle_frame`` in the file, if set. As in ROS, the last one wins."""
    node, frame = "/".join(["", *filter(None, namespace.split("/")), "perception"]), ""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    for pattern, values in _sections(yaml.safe_load(params_file.read_bytes())):
        parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/") if part)
        if re.fullmatch("".join(parts), node):
            frame = str(values.get("vehicle_frame", frame))
    return frame


def _sections(content: object, pattern: str = "") -> Iterator[tuple[str, Mapping[str, object]]]:
    """Yield each node pattern with its parameters. A pattern may be spread over nested keys."""
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield pattern, value
        else:
            yield from _sections(value, f"{pattern}/{key}")
