"""Holding parsed JSON against a description of its shape.

A shape is a ``Kind``, a list of one shape for a list of any length, or a dict of shapes. In a
dict, a key that ends in ``?`` may be absent, and the key ``*`` stands for all that are not named.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple


class Kind(NamedTuple):
    name: str
    fits: Callable[[Any], bool]

    def or_null(self) -> "Kind":
        return Kind(f"{self.name} or null", lambda value: value is None or self.fits(value))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


TEXT = Kind("text", lambda value: isinstance(value, str))
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
COUNT = Kind("a whole number", lambda value: type(value) is int and value >= 0)
NUMBER = Kind("a number", _is_number)
POSITIVE = Kind("a positive number", lambda value: _is_number(value) and value > 0)
ANYTHING = Kind("anything", lambda _: True)


def numbers(*lengths: int) -> Kind:
    """A list of numbers that has one of these lengths."""

    def fits(value: Any) -> bool:
        return isinstance(value, list) and len(value) in lengths and all(map(_is_number, value))

    return Kind(f"a list of {max(lengths)} numbers", fits)


def check_shape(value: Any, shape: Any, place: str = "") -> None:
    """Raises a ValueError that names the first part which is missing or of the wrong type."""
    if isinstance(shape, Kind):
        if not shape.fits(value):
            raise ValueError(f"{place} is not {shape.name}")
    elif isinstance(shape, list):
        if not isinstance(value, list):
            raise ValueError(f"{place} is not a list")
        for index, item in enumerate(value):
            check_shape(item, shape[0], f"{place}[{index}]")
    else:
        _check_section(value, shape, place)


def _check_section(section: Any, shape: dict[str, Any], place: str) -> None:
    if not isinstance(section, dict):
        raise ValueError(f"{place} is not a section")
    prefix = f"{place}." if place else ""
    for key in shape:
        if not key.endswith(("?", "*")) and key not in section:
            raise ValueError(f"{prefix}{key} is missing")
    others = shape.get("*", ANYTHING)
    for key, value in section.items():
        check_shape(value, shape.get(key, shape.get(f"{key}?", others)), prefix + ascii(key)[1:-1])
