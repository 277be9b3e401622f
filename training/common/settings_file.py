"""Settings from a YAML file: one ``name: value`` for each command-line option."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

import yaml

from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import SETTINGS, Settings
from icnlm_ros.training.common.text import parse_number, plain_key, quoted
from icnlm_ros.training.common.yaml_file import read_yaml

_EMPTY = ("", "~", "null", "none")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "off", "0"), False)


def read_config(path: Path) -> dict[str, Any]:
    """Return the values that the file sets, each checked against its option's rules."""
    document = read_yaml(path)
    if document is None:
        return {}
    if not isinstance(document, yaml.MappingNode):
        raise IcnlmError(f"{path}: expected lines of `name: value`, with a space after the colon")
    values: dict[str, Any] = {}
    for key, node in document.value:
        try:
            name = plain_key(_text(key))
            if name not in SETTINGS:
                close = difflib.get_close_matches(name, SETTINGS, n=1)
                hint = f"did you mean {close[0]}?" if close else "see `icnlm train --help`"
                raise IcnlmError(f"there is no setting {quoted(key.value)}; {hint}")
            if name in values:
                raise IcnlmError(f"{name} is set twice; keep one")
            values[name] = _value(name, node)
            Settings().updated(**values)
        except IcnlmError as error:
            raise IcnlmError(f"{path}, line {key.start_mark.line + 1}: {error}") from error
    for name in filter(values.get, ("camera_info", "spans")):
        beside = path.parent / (file := Path(os.path.expanduser(values[name])))
        values[name] = str(beside if os.path.exists(beside) else file)
    return values


def _value(name: str, node: yaml.Node) -> Any:
    if isinstance(node, yaml.ScalarNode) and node.value.strip().lower() in _EMPTY:
        return SETTINGS[name].default
    if SETTINGS[name].metadata.get("many"):
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return tuple(_convert(name, _text(item)) for item in items)
    return _convert(name, _text(node))


def _text(node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise IcnlmError("expected a single value here")
    return str(node.value).strip().strip("\u201c\u201d\u2018\u2019")  # a word processor's quotes


def _convert(name: str, text: str) -> Any:
    rule = SETTINGS[name].metadata
    if rule["kind"] is str:
        return text.lower() if "choices" in rule else text
    if rule["kind"] is bool:
        if text.lower() not in _FLAGS:
            raise IcnlmError(f"{name} must be true or false, not {quoted(text)}")
        return _FLAGS[text.lower()]
    if re.fullmatch(r"[1-9]\d{0,2}%s\d{3}" % ("[.,]" if rule["kind"] is int else ","), text):
        raise IcnlmError(f"{name}: {text!r} can be read two ways; write no thousands separator")
    try:
        number = parse_number(text)
    except ValueError as error:
        raise IcnlmError(f"{name}: {error}") from error
    if rule["kind"] is int and not number.is_integer():
        raise IcnlmError(f"{name} must be a whole number, not {text:.80}")
    return rule["kind"](number)
