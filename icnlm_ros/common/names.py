"""Names of files as text that any reader takes.

Python keeps a name's bytes that are not UTF-8 as lone surrogates, which nothing can encode.
"""

import codecs
import io
import re
import sys
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_MARK = "\N{REPLACEMENT CHARACTER}"
_HANDLER = "icnlm_ros.replace"


def readable(text: str) -> str:
    """With a replacement character for each such byte."""
    return _SURROGATE.sub(_MARK, text)


def all_readable(value: Any) -> Any:
    """The same for every text in a value that is to become JSON."""
    if isinstance(value, dict):
        return {all_readable(key): all_readable(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(all_readable, value))
    if isinstance(value, tuple):
        return tuple(map(all_readable, value))
    return readable(value) if isinstance(value, str) else value


def print_any_name() -> None:
    """From now on, what the terminal's encoding lacks is replaced, and is no error."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replace(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return (_MARK * (error.end - error.start)).encode(error.encoding, "replace"), error.end
