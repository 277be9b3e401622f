"""Text and numbers as people and spreadsheets save them."""

import codecs
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from icnlm_ros.common.names import readable
from icnlm_ros.errors import IcnlmError

MAX_TEXT_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**16  # [bytes]
_SNIFFED = 4096  # [bytes]
_LONGEST_QUOTE = 200
_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_DIGITS = re.compile("0*([0-9]+)")
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " "})


class TooLargeError(IcnlmError):
    """The file may well be sound, so it is never passed over as being of another kind."""


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    return b"".join(_blocks(path, max_bytes))


def _blocks(path: Path, max_bytes: int) -> Iterator[bytes]:
    """They are counted too, since a pipe or a device states no size."""
    try:
        with path.open("rb") as stream:
            stated, count = os.fstat(stream.fileno()).st_size, 0
            while block := stream.read(_BLOCK):
                if max(stated, count := count + len(block)) > max_bytes:
                    raise TooLargeError(
                        f"{path}: larger than the limit of {max_bytes // 2**20} MiB; check that "
                        "it is the right file, and split a recording that is so long"
                    )
                yield block
    except OSError as error:
        raise IcnlmError(f"{path}: {error.strerror}") from error


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with ``\\n`` for every kind of line end."""
    data = read_bytes(path, max_bytes)
    return _tidy("".join(_decode([data], _encoding([data])))).rstrip("\0")


def read_lines(path: Path, max_bytes: int, longest: int) -> Iterator[str]:
    """The same, line by line. Of a line that is too long, only more than ``longest`` is kept."""
    line = returns = ""
    for block in _decode(_blocks(path, max_bytes), _encoding(_blocks(path, max_bytes))):
        body = block.rstrip("\r")  # the next block may hold the rest of that line end
        *lines, line = (line[: longest + 1] + _tidy(returns + body)).split("\n")
        returns = block[len(body) :]
        yield from lines
    yield line.rstrip("\0")


def name_as_text(name: str) -> str:
    """A file's name as a text file from the same machine would be read."""
    return name if readable(name) == name else os.fsencode(name).decode("cp1252", "replace")


def _tidy(text: str) -> str:
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text).translate(_INVISIBLE)


def _decode(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    rest = iter(blocks)
    first = next(rest, b"").removeprefix(codecs.BOM_UTF8)
    return codecs.iterdecode(itertools.chain([first], rest), encoding, "replace")


def _encoding(blocks: Iterable[bytes]) -> str:
    """Unicode, or else Windows' Western code page.

    A file does not say which code page it is in. Numbers and settings are the same in all of
    them, and a file name that is misread is reported as missing.
    """
    rest = iter(blocks)
    first = next(rest, b"")
    for mark, encoding in _MARKS:
        if first.startswith(mark):
            return encoding
    even, odd = first[:_SNIFFED:2].count(0), first[1:_SNIFFED:2].count(0)
    if abs(even - odd) > len(first[:_SNIFFED]) / 8:  # the upper halves of ASCII characters
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        for _ in codecs.iterdecode(itertools.chain([first], rest), "utf-8"):
            pass
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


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


def handovers_in_words(supervisor: Mapping[str, Any]) -> str:
    """Their number, their causes and their share of the time."""
    share = f", for {supervisor['time_handed_over']:.1%} of the time" * bool(
        supervisor["handovers"]
    )
    return counted(supervisor["handovers"], "handover") + handover_causes(supervisor) + share


def counted(count: int, thing: str) -> str:
    """As in "1 handover" and "2 handovers"."""
    return f"{count} {thing}{'' if count == 1 else 's'}"


def by_reason(counts: Mapping[str, int]) -> str:
    """As in "20 black, 3 frozen", or "none"."""
    return ", ".join(f"{count} {reason}" for reason, count in counts.items()) or "none"


def plain_key(text: str) -> str:
    """A column's or a setting's name, whatever its letter case and word separators."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def natural_order(name: str) -> str:
    """A sort key that puts segment 2 before segment 10. Each number follows its length."""
    return _DIGITS.sub(lambda number: f"\0{chr(len(number[1]))}{number[1]}", name)


def is_visible(name: str) -> bool:
    """A Mac leaves a hidden twin of each file on other disks."""
    return not name.startswith((".", "__MACOSX"))


def visible_names(folder: Path, wanted: Callable[[str], object] = bool) -> list[str]:
    """What it holds, in natural order."""
    return sorted(filter(wanted, filter(is_visible, os.listdir(folder))), key=natural_order)


def visible(folder: Path, wanted: Callable[[str], object] = bool) -> list[Path]:
    """The same as paths, which cost much more. ``wanted`` chooses by the name."""
    return [folder / name for name in visible_names(folder, wanted)]
