"""The stretches of each drive that --start, --end and --spans choose."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import is_comment, parse_number, plain_key, quoted, read_text
from icnlm_ros.training.data.drives.tables.times import parse_time

COLUMNS = ("drive", "start", "end")
_FORMULA = tuple("=+-@")
_UNIT = re.compile(r"(_time)?_?[(\[]?(s|secs?|seconds)[)\]]?$|_time$")

Stretch = tuple[float, float]  # seconds from a drive's first frame; the end is excluded


class Span(NamedTuple):
    drive: str  # a name or a pattern
    start: float
    end: float
    id: str = ""  # the drive's fingerprint, in a file that a report wrote


def read_spans(path: Path) -> list[Span]:
    """Read a spans file. An empty start or end stands for the drive's own."""
    try:
        rows, header = _find_header(read_text(path).split("\n"))
        spans = [
            _span(f"{path}, line {rows.line_num}", header, row)
            for row in rows
            if "".join(row).strip() and _names(row) != header and not is_comment(row[0])
        ]
    except (csv.Error, LookupError) as error:
        raise IcnlmError(
            f"{path}: not a table with the columns drive, start and end; see `evaluate`'s "
            "moments.csv for one"
        ) from error
    if not spans:
        raise IcnlmError(f"{path}: has no row below its header; add one, or leave out --spans")
    return spans


def _find_header(lines: list[str]) -> tuple[Any, list[str]]:
    """Return a csv reader for the rows below the header, and the header's names."""
    for delimiter in ",;\t| ":
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for names in map(_names, rows):
            if all(names.count(name) == 1 for name in COLUMNS):
                return rows, names
    raise LookupError


def _names(cells: list[str]) -> list[str]:
    return [_UNIT.sub("", plain_key(cell.lstrip("# "))) for cell in cells]


def _span(place: str, header: list[str], row: list[str]) -> Span:
    if "".join(row[len(header) :]).strip():
        raise IcnlmError(
            f"{place}: has more cells than the header; if numbers have decimal commas, separate "
            "the cells with semicolons"
        )
    cells = dict(zip(header, row, strict=False))
    name, start, end = (cells.get(column, "").strip() for column in COLUMNS)
    span = Span(name.removeprefix("'"), _seconds(place, start, 0.0), _seconds(place, end, math.inf))
    if not (name and 0 <= span.start < span.end):
        raise IcnlmError(f"{place}: needs a drive, and a start from 0 on that is before the end")
    return span._replace(id=cells.get("id", "").strip().lower())


def _seconds(place: str, text: str, empty: float) -> float:
    """Parse a number of seconds, or minutes and seconds such as 1:23.5."""
    if not text:
        return empty
    if ":" in text and (time := parse_time(text)) is not None:
        return time / NANOSECONDS
    try:
        return parse_number(text)
    except ValueError as error:
        raise IcnlmError(f"{place}: {quoted(text)} is no number of seconds") from error


def merged(stretches: Iterable[Stretch], start: float, end: float) -> tuple[Stretch, ...]:
    """Clip the stretches to ``start`` and ``end``, sort them, and join those that overlap."""
    kept: list[Stretch] = []
    for first, last in sorted((max(first, start), min(last, end)) for first, last in stretches):
        if kept and first <= kept[-1][1]:
            kept[-1] = kept[-1][0], max(last, kept[-1][1])
        elif first < last:
            kept.append((first, last))
    return tuple(kept)


def as_rows(records: Iterable[dict[str, object]], further: Iterable[str]) -> Iterator[list[object]]:
    """Yield the header and the rows of a spans file that also has the ``further`` columns."""
    names = [*COLUMNS, *further, "id"]
    yield list(names)
    for record in records:
        yield [as_cell(record[name]) for name in names]


def as_cell(value: object) -> object:
    """Format a value for a CSV file. An apostrophe keeps spreadsheets from running a formula."""
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA):
        return f"'{value}"
    return round(value, 3) if isinstance(value, float) else value
