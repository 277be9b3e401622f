"""Which sections of a ROS parameter file apply to a node, by the rules of rcl and rclpy."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

_Value = TypeVar("_Value")
_WILDCARDS = {"*": r"/\w+", "**": r"(/\w+)*"}


def parts_of(name: str) -> list[str]:
    return list(filter(None, name.split("/")))


def values_for(
    sections: Iterable[tuple[str, Mapping[str, _Value]]], namespace: str, node: str
) -> dict[str, _Value]:
    """Return a node's values. Later patterns win, but a repeated one keeps its first place."""
    by_pattern: dict[str, dict[str, _Value]] = {}
    for pattern, values in sections:
        by_pattern.setdefault(pattern, {}).update(values)
    name, found = "".join(f"/{part}" for part in [*parts_of(namespace), node]), {}
    for pattern, values in by_pattern.items():
        parts = (_WILDCARDS.get(part, f"/{re.escape(part)}") for part in parts_of(pattern))
        if re.fullmatch("".join(parts), name):
            found.update(values)
    return found
