"""Storing file names that are not UTF-8, which Python holds as lone surrogates."""

import json
import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")


def readable(text: str) -> str:
    """Replace each undecodable byte of a file name with the replacement character."""
    return _SURROGATE.sub("\N{REPLACEMENT CHARACTER}", text)


def all_readable(value: Any) -> Any:
    """Apply ``readable`` to every string in a JSON value. Tuples come back as lists."""
    return json.loads(readable(json.dumps(value, ensure_ascii=False)))
