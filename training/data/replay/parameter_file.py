"""The supervisor's parameters, from the vehicle's own ROS parameter file."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import yaml

from icnlm_ros.common.node_patterns import parts_of, values_for
from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import BOUNDS, PolicySettings
from icnlm_ros.training.common.text import quoted
from icnlm_ros.training.common.yaml_file import read_yaml
from icnlm_ros.training.data.drives.bags.bag import Bag
from icnlm_ros.training.data.drives.drive import Drive

_NODE = "supervisor"
_NAMES = [each.name for each in fields(PolicySettings)]
_OTHERS = ("speed_topic", "speed_timeout", "state_folder", "use_sim_time")
_FLAGS = dict.fromkeys(("true", "yes", "on", "y"), True)  # as ROS reads them
_FLAGS |= dict.fromkeys(("false", "no", "off", "n"), False)


_Sections = list[tuple[str, dict[str, yaml.Node]]]


@dataclass(frozen=True)
class VehicleParameters:
    policy: PolicySettings
    speed_topic: str  # empty for a supervisor that does not know the speed
    path: Path | None = field(default=None, compare=False)


def read_parameters(path: Path, namespace: str | None = None) -> VehicleParameters:
    """Read what a node named supervisor would. Without a ``namespace``, the file must imply one.

    A supervisor with no speed_topic takes the controller's or the monitor's.
    """
    sections = list(_sections(read_yaml(path), ""))
    spaces = _namespaces(sections) if namespace is None else [namespace]
    found = {
        space: _parameters(path, sections, space)
        for space in spaces
        if values_for(sections, space, _NODE)
    }
    if not found:
        raise IcnlmError(
            f"{path}: has no ros__parameters for a node named supervisor; give the params_file of "
            "the launch with its --namespace, and a settings file as --config"
        )
    if len(set(found.values())) > 1:
        raise IcnlmError(
            f"{path}: a supervisor would get other values in {' than in '.join(found)}; say "
            "where it runs, as --namespace"
        )
    return next(iter(found.values()))


def _namespaces(sections: _Sections) -> list[str]:
    """List the namespaces in which the file's supervisor may run.

    If the file names it in full, only those count. Otherwise each wildcard may be meant for it.
    """
    patterns = [parts_of(pattern) or [""] for pattern, _ in sections]
    named = [each for each in patterns if each[-1] == _NODE and "**" not in each]
    likely = named or [each for each in patterns if each[-1] in (_NODE, "*", "**")]
    spaces = ([part.replace("*", "any") for part in each[:-1] if part != "**"] for each in likely)
    return list(dict.fromkeys("/" + "/".join(space) for space in spaces))


def _parameters(path: Path, sections: _Sections, namespace: str) -> VehicleParameters:
    values: dict[str, Any] = {}
    own = [(pattern, each) for pattern, each in sections if pattern.endswith(_NODE)]
    for name, node in values_for(sections, namespace, _NODE).items():
        place = f"{path}, line {node.start_mark.line + 1}"
        if name in (*_NAMES, "speed_topic"):
            values[name] = _value(place, name, node)
        elif name not in _OTHERS and name in values_for(own, namespace, _NODE):
            for close in difflib.get_close_matches(name.lower(), [*_NAMES, *_OTHERS], 1, 0.8):
                raise IcnlmError(f"{place}: {quoted(name)} does not exist; did you mean {close}?")
    others = (values_for(sections, namespace, node) for node in ("controller", "monitor"))
    shared = (each["speed_topic"].value for each in others if "speed_topic" in each)
    topic = values.pop("speed_topic", "") or str(next(filter(None, shared), ""))
    return VehicleParameters(PolicySettings(**values), topic, path)


def use_speed_topic(drives: Sequence[Drive], parameters: VehicleParameters | None) -> None:
    """Let each bag take its speed from the supervisor's topic, unless the user has named one."""
    name, colon, path = (parameters.speed_topic if parameters else "").partition(":")
    for bag in drives:
        if name and isinstance(bag, Bag) and not bag.settings.speed:
            with suppress(IcnlmError):  # the damage is reported when the bag is read
                if topics := [t for t in bag.storage.topics if t.endswith(f"/{name.lstrip('/')}")]:
                    speed = topics[0] + colon + path.removeprefix("-")
                    bag.settings = replace(bag.settings, speed=speed)


def _sections(node: yaml.Node | None, pattern: str) -> Iterator[tuple[str, dict[str, yaml.Node]]]:
    """Yield each node pattern with its parameters. A pattern may be spread over nested keys."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value == "ros__parameters" and isinstance(value, yaml.MappingNode):
            yield pattern, {name.value: each for name, each in value.value}
        else:
            yield from _sections(value, f"{pattern}/{key.value}" if pattern else key.value)


def _value(place: str, name: str, node: yaml.Node) -> str | bool | float:
    text = node.value if isinstance(node, yaml.ScalarNode) else "a list"
    if name == "speed_topic" and isinstance(node, yaml.ScalarNode):
        return str(text)
    if getattr(node, "style", None):
        raise IcnlmError(f"{place}: ROS reads {name} as text; take away its quotes")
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
