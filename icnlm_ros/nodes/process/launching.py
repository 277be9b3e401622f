"""Helpers for the launch files. They import no launch package, so scripts can use them too."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from icnlm_ros.camera.geometry import is_model_car
from icnlm_ros.common.node_patterns import values_for
from icnlm_ros.transport import no_frames_environment, profile_environment

FLAGS = {"true": True, "1": True, "false": False, "0": False}
_WITHOUT_FRAMES = ("supervisor", "monitor", "controller")


def environment_for(node: str, config: Path, given: Mapping[str, str]) -> dict[str, str]:
    """Return the environment variables that give this node its Fast DDS profile."""
    choose = no_frames_environment if node in _WITHOUT_FRAMES else profile_environment
    return choose(config, given)


def flag(given: Mapping[str, str], name: str) -> bool:
    if (text := given[name].lower()) not in FLAGS:
        raise ValueError(f"{name} must be true or false, not {given[name]!r}")
    return FLAGS[text]


def simulated_speed(wheelbase: float | None) -> float:
    """Return the speed in m/s at which the simulator's car drives by default."""
    return 1.5 if is_model_car(wheelbase) else 14.0


def params_file_of(given: Mapping[str, str]) -> Path:
    path = Path(given["params_file"]).expanduser()
    if not path.is_file():  # launch_ros would only warn, and run on the defaults
        raise FileNotFoundError(f"params_file {path} does not exist")
    return path


def node_options(
    name: str, config: Path, given: Mapping[str, str], values: Mapping[str, object]
) -> dict[str, Any]:
    """Return the arguments of a launch Node. ``values`` override those in the params_file."""
    return {
        "package": "icnlm_ros",
        "executable": name,
        "name": name,
        "namespace": given["namespace"] or None,
        "parameters": [params_file_of(given), *write_overrides(name, values)],
        "additional_env": environment_for(name, config, os.environ),
        "output": "screen",
    }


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
    """Return perception's ``vehicle_frame`` in the file, if it is set."""
    sections = _sections(yaml.safe_load(params_file.read_bytes()))
    return str(values_for(sections, namespace, "perception").get("vehicle_frame", ""))


def _sections(content: object, pattern: str = "") -> Iterator[tuple[str, Mapping[str, object]]]:
    """Yield each node pattern with its parameters. A pattern may be spread over nested keys."""
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield pattern, value
        else:
            yield from _sections(value, f"{pattern}/{key}" if pattern else str(key))
