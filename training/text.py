"""Text and numbers as people and spreadsheets save them."""

import codecs
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from icnlm_ros.errors import IcnlmError

MAX_TEXT_BYTES = 512 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**16  # [bytes]
_SNIFFED = 4096  # [bytes]
_LONGEST_QUOTE = 80
_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " "})


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    return b"".join(_blocks(path, max_bytes))


def _blocks(path: Path, max_bytes: int) -> Iterator[bytes]:
    """They are counted too, since a pipe or a device states no size."""
    try:
        with path.open("rb") as stream:
            stated, count = os.fstat(stream.fileno()).st_size, 0
            while block := stream.read(_BLOCK):
                if max(stated, count := count + len(block)) > max_bytes:
                    raise IcnlmError(
                        f"{path}: larger than the limit of {max_bytes // 2**20} MiB; check that "
                        "it is the right file"
                    )
                yield block
    except OSError as error:
        raise IcnlmError(f"{path}: {error.strerror}") from error


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with ``\\n`` for every kind of line end."""
    text = _decode(read_bytes(path, max_bytes))
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text).translate(_INVISIBLE).rstrip("\0")


def _decode(data: bytes) -> str:
    """Unicode, or else Windows' Western code page.

    A file does not say which code page it is in. Numbers and settings are the same in all of
    them, and a file name that is misread is reported as missing.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    even, odd = data[:_SNIFFED:2].count(0), data[1:_SNIFFED:2].count(0)
    if abs(even - odd) > len(data[:_SNIFFED]) / 8:  # the upper halves of ASCII characters
        return data.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def parse_number(text: str) -> float:
    """A finite number with a decimal point or a decimal comma. Raises ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain) or math.isinf(number := float(plain.replace(",", "."))):
        raise ValueError(f"{quoted(text)} is not a plain number")
    return number


def quoted(text: str) -> str:
    """For a message, which a whole file's worth of text would drown."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def handover_causes(supervisor: Mapping[str, Any]) -> str:
    """In brackets, to follow the number of handovers. One can have several causes."""
    count, causes = supervisor["handovers"], supervisor["by_cause"]
    parts = [name if count == 1 else f"{name} in {own} of them" for name, own in causes.items()]
    return f" ({', '.join(parts)})" if parts else ""


def counted(count: int, thing: str) -> str:
    """As in "1 handover" and "2 handovers"."""
    return f"{count} {thing}{'' if count == 1 else 's'}"


def by_reason(counts: Mapping[str, int]) -> str:
    """As in "20 black, 3 frozen", or "none"."""
    return ", ".join(f"{count} {reason}" for reason, count in counts.items()) or "none"


def plain_key(text: str) -> str:
    """A column's or a setting's name, whatever its letter case and word separators."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def natural_order(name: object) -> list[tuple[int, str]]:
    """A sort key that puts segment 2 before segment 10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [(int(part), "") if index % 2 else (-1, part) for index, part in enumerate(parts)]


def visible(folder: Path) -> list[Path]:
    """What it holds, in natural order. A Mac leaves a hidden twin of each file on other disks."""
    entries = (each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX")))
    return sorted(entries, key=natural_order)
