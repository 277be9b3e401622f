"""Text, numbers and file names as people and spreadsheets save them, and phrases for messages."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import chardet

from icnlm_ros.errors import IcnlmError

MAX_TEXT_BYTES = 64 * 2**20

# Numbers and settings are the same in every code page, and a short file does not tell them apart.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16le", "utf-16be", "utf-32", "cp1252")
_LONGEST_QUOTE = 200  # [characters]
_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_DIGITS = re.compile("0*([0-9]+)")
_REPLACEMENTS = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\xa0": " "}
_REPLACEMENTS |= dict.fromkeys("\ufeff\u200b\x1a", "")  # invisible characters


class TooLargeError(IcnlmError):
    """A file exceeds a size limit. It may be valid, so it is never skipped as another format."""


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    try:
        size = path.stat().st_size  # 0 for a pipe or a device
        with path.open("rb") as stream:
            if size <= max_bytes and len(data := stream.read(size or max_bytes + 1)) <= max_bytes:
                return data
    except OSError as error:
        raise IcnlmError(f"{path}: {error.strerror}") from error
    raise TooLargeError(
        f"{path}: larger than the limit of {max_bytes // 2**20} MiB; check that it is the right "
        "file, and split a recording that is so long"
    )


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decode a file, drop its invisible characters, and end every line with ``\\n``."""
    data = read_bytes(path, max_bytes)
    # A power loss leaves runs of zeros, and DOS a final Ctrl-Z. Both would look like binary data.
    found = chardet.detect(
        data.replace(bytes(4), b"").removesuffix(b"\x1a"),
        max_bytes=max_bytes,
        include_encodings=_ENCODINGS,
    )
    if found["encoding"] is None:
        raise IcnlmError(f"{path}: not a text file; check that it is the right file, and undamaged")
    text = data.decode(found["encoding"], "replace")
    del data  # a table can take 256 MiB
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text.rstrip("\0")


def is_comment(cell: str) -> bool:
    """Tell whether a row's first cell begins a comment, and is no spreadsheet's error like #N/A."""
    return cell.startswith("#") and not re.fullmatch(r"(?i)#(n/[ad]|nv|nb|¡?[\w/]+[!?])", cell)


def is_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def parse_number(text: str) -> float:
    """Parse a finite number with a decimal point or a decimal comma, or raise ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain) or math.isinf(number := float(plain.replace(",", "."))):
        raise ValueError(f"{quoted(text)} is not a plain number")
    return number


def quoted(text: str) -> str:
    """Quote a text for a message, and cut it short if it is long."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def handover_causes(supervisor: Mapping[str, Any]) -> str:
    """List the causes in brackets, to follow the count. One handover can have several causes."""
    count, causes = supervisor["handovers"], supervisor["by_cause"]
    parts = [name if count == 1 else f"{name} in {own} of them" for name, own in causes.items()]
    return f" ({', '.join(parts)})" if parts else ""


def handovers_in_words(supervisor: Mapping[str, Any]) -> str:
    """Describe the number of handovers, their causes and their share of the time."""
    count, share = supervisor["handovers"], supervisor["time_handed_over"]
    words = counted(count, "handover") + handover_causes(supervisor)
    return f"{words}, for {share:.1%} of the time" if count else words


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in "1 handover" and "2 handovers"."""
    return f"{count} {thing}{'' if count == 1 else 's'}"


def by_reason(counts: Mapping[str, int]) -> str:
    """List the counts, as in "20 black, 3 frozen", or return "none"."""
    return ", ".join(f"{count} {reason}" for reason, count in counts.items()) or "none"


def plain_key(text: str) -> str:
    """Normalize a column's or a setting's name to lower case, with underscores between words."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def natural_order(name: str) -> str:
    """Return a key that sorts segment 2 before segment 10, by prefixing each number's length."""
    return _DIGITS.sub(lambda number: f"\0{chr(len(number[1]))}{number[1]}", name)


def is_visible(name: str) -> bool:
    """Tell ordinary files from hidden ones, such as the twins that macOS leaves on other disks."""
    return not name.startswith((".", "__MACOSX"))


def visible_names(folder: Path, wanted: Callable[[str], object] = bool) -> list[str]:
    """List the visible names in a folder that pass ``wanted``, in natural order."""
    return sorted(filter(wanted, filter(is_visible, os.listdir(folder))), key=natural_order)


def visible(folder: Path, wanted: Callable[[str], object] = bool) -> list[Path]:
    """List the entries of ``visible_names`` as paths, which take much more time and memory."""
    return [folder / name for name in visible_names(folder, wanted)]
