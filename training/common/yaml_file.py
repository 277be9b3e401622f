"""Reading a YAML file as a tree of nodes, in bounded time and memory."""

import re
from pathlib import Path
from typing import Any

import yaml

from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.training.common.text import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000
_MERGE = "<<"
_OPENCV_HEADER = re.compile(r"(?im)^%YAML:.*")  # OpenCV writes this line, which is invalid YAML


def read_yaml(path: Path, first_of_several: bool = False) -> yaml.Node | None:
    """Return the root node, or None for an empty file. Scalars stay text; all keys are scalars."""
    text = _OPENCV_HEADER.sub("", read_text(path, MAX_BYTES).expandtabs(2))
    try:
        documents = (each for each in yaml.compose_all(text, _BoundedLoader) if each.value != "")
        first = next(documents, None)
        if not first_of_several and (second := next(documents, None)):
            raise _RefusedError(f"line {second.start_mark.line + 1} begins a second document")
        return first
    except _RefusedError as error:
        raise IcnlmError(f"{path}: {error}; check that it is the right file") from error
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise IcnlmError(
            f"{path}, line {line}: not valid YAML ({error.problem!s:.200}); correct that line"
        ) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # from an escape like \UFFFFFFFF
        raise IcnlmError(
            f"{path}: not valid YAML ({one_line(error)}); save it as plain text"
        ) from error


class _RefusedError(Exception):
    """The file is valid YAML, but exceeds a limit or has a structure that no input needs."""


class _BoundedLoader(yaml.BaseLoader):
    """A loader that counts each alias at its expanded size, so that the tree is safe to walk."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = self._characters = 0
        self._anchored: dict[str, tuple[int, int]] = {}  # values and characters, by anchor

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if event.anchor not in self._anchored:
                raise _RefusedError("an alias lies inside the value that it stands for")
            self._count(*self._anchored[event.anchor])
            return node
        values, characters = self._values, self._characters
        self._count(1, len(event.tag or "") + len(getattr(event, "value", "")))
        opens = isinstance(event, yaml.CollectionStartEvent)
        self._depth += opens
        if self._depth > MAX_DEPTH:
            raise _RefusedError(f"nested deeper than the limit of {MAX_DEPTH} levels")
        node = super().compose_node(parent, index)
        self._depth -= opens
        if isinstance(node, yaml.MappingNode):
            node.value = _merged(node.value)
        if event.anchor:
            self._anchored[event.anchor] = self._values - values, self._characters - characters
        return node

    def _count(self, values: int, characters: int) -> None:
        self._values += values
        self._characters += characters
        if self._values > MAX_VALUES or self._characters > MAX_BYTES:
            raise _RefusedError(
                f"holds more than the limit of {MAX_VALUES:,} values or {MAX_BYTES // 2**20} MiB, "
                "with any aliases written out"
            )


def _merged(pairs: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
    """Resolve a mapping's merge keys. Its own pairs override the merged ones."""
    for key, _ in pairs:
        if not isinstance(key, yaml.ScalarNode):
            raise _RefusedError(f"line {key.start_mark.line + 1} is no name, but is used as one")
    merged = [(key, value) for key, value in pairs if key.value != _MERGE]
    names = {key.value for key, _ in merged}
    for value in (value for key, value in pairs if key.value == _MERGE):
        for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
            if not isinstance(source, yaml.MappingNode):
                raise _RefusedError(f"{_MERGE} takes lines of `name: value`")
            merged += [pair for pair in source.value if pair[0].value not in names]
            names.update(key.value for key, _ in source.value)
    return merged
