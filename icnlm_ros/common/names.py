"""Printing and storing file names that are not UTF-8, which Python holds as lone surrogates."""

import codecs
import io
import json
import re
import sys
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_MARK = "\N{REPLACEMENT CHARACTER}"
_HANDLER = "icnlm_ros.replace"  # the built-in "replace" would print "?" in UTF-8 too


def readable(text: str) -> str:
    """Replace each undecodable byte of a file name with the replacement character."""
    return _SURROGATE.sub(_MARK, text)


def all_readable(value: Any) -> Any:
    """Apply ``readable`` to every string in a JSON value. Tuples come back as lists."""
    return json.loads(readable(json.dumps(value, ensure_ascii=False)))


def print_any_name() -> None:
    """Make stdout and stderr replace the characters that they cannot encode, and not raise."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replace(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return (_MARK * (error.end - error.start)).encode(error.encoding, "replace"), error.end
