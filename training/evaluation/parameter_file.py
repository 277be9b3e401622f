"""The supervisor's parameters, from the vehicle's own ROS parameter file."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import BOUNDS, PolicySettings
from icnlm_ros.training.common.text import quoted
from icnlm_ros.training.common.yaml_file import read_yaml
from icnlm_ros.training.data.drives.bags.bag import Bag
from icnlm_ros.training.data.drives.drive import Drive

_NAMES = [each.name for each in fields(PolicySettings)]
_OTHERS = ("speed_topic", "speed_timeout", "state_folder", "use_sim_time")
_FLAGS = dict.fromkeys(("true", "yes", "on", "y"), True)  # as ROS reads them
_FLAGS |= dict.fromkeys(("false", "no", "off", "n"), False)


class VehicleParameters(NamedTuple):
    policy: PolicySettings
    speed_topic: str  # empty for a supervisor that does not know the speed


def read_parameters(path: Path) -> VehicleParameters:
    """Read the parameters of a supervisor in any namespace. Of several values, the last counts.

    A supervisor with no speed_topic takes the controller's or the monitor's.
    """
    values: dict[str, Any] = {}
    nodes = [
        (pattern.rstrip("/").rpartition("/")[2], section)
        for pattern, section in _sections(read_yaml(path), "")
    ]
    sections = [(name, section) for name, section in nodes if name in ("supervisor", "*", "**")]
    if not sections:
        raise IcnlmError(
            f"{path}: has no ros__parameters for a node named supervisor; give the params_file of "
            "the launch, and a settings file as --config"
        )
    for node_name, section in sections:
        for key, node in section.value:
            place, name = f"{path}, line {key.start_mark.line + 1}", key.value
            if name in (*_NAMES, "speed_topic"):
                values[name] = _value(place, name, node)
            elif node_name == "supervisor" and name not in _OTHERS:
                for close in difflib.get_close_matches(name.lower(), [*_NAMES, *_OTHERS], 1, 0.8):
                    raise IcnlmError(
                        f"{place}: {quoted(name)} does not exist; did you mean {close}?"
                    )
    shared = (
        node.value
        for name, section in nodes
        for key, node in section.value
        if name in ("controller", "monitor") and key.value == "speed_topic"
    )
    topic = values.pop("speed_topic", "") or str(next(filter(None, shared), ""))
    return VehicleParameters(PolicySettings(**values), topic)


def use_speed_topic(drives: Sequence[Drive], parameters: VehicleParameters | None) -> None:
    """Let each bag take its speed from the supervisor's topic, unless the user has named one."""
    name, colon, field = (parameters.speed_topic if parameters else "").partition(":")
    for bag in drives:
        if name and isinstance(bag, Bag) and not bag.settings.speed:
            with suppress(IcnlmError):  # the damage is reported when the bag is read
                if topics := [t for t in bag.storage.topics if t.endswith(f"/{name.lstrip('/')}")]:
                    speed = topics[0] + colon + field.removeprefix("-")
                    bag.settings = replace(bag.settings, speed=speed)


def _sections(node: yaml.Node | None, pattern: str) -> Iterator[tuple[str, yaml.MappingNode]]:
    """Yield each node pattern with its parameters. A pattern may be spread over nested keys."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value == "ros__parameters" and isinstance(value, yaml.MappingNode):
            yield pattern, value
        else:
            yield from _sections(value, f"{pattern}/{key.value}")


def _value(place: str, name: str, node: yaml.Node) -> str | bool | float:
    text = node.value if isinstance(node, yaml.ScalarNode) else "a list"
    if name == "speed_topic" and isinstance(node, yaml.ScalarNode):
        return str(text)
    if name == "latch" and text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    if name not in BOUNDS:
        expected = "true or false" if name == "latch" else "text"
        raise IcnlmError(f"{place}: {name} must be {expected}, not {quoted(text)}")
    low, high = BOUNDS[name]
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise IcnlmError(
        f"{place}: {name} must be a number from {low:g} to {high:g}, not {quoted(text)}"
    )
