"""The stretches of each drive that --start, --end and --spans choose."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import parse_number, plain_key, quoted, read_text
from icnlm_ros.training.data.drives.tables.times import parse_times

COLUMNS = ("drive", "start", "end")
_FORMULA = tuple("=+-@")
_UNIT = re.compile(r"(_time)?_?[(\[]?(s|secs?|seconds)[)\]]?$|_time$")

Stretch = tuple[float, float]  # seconds from a drive's first frame; the end is not part of it


class Span(NamedTuple):
    drive: str  # a name or a pattern
    start: float
    end: float


def read_spans(path: Path) -> list[Span]:
    """The rows below the header. An empty start or end is that of the drive."""
    lines = read_text(path).split("\n")
    try:
        first, delimiter, places = _find_header(lines)
        rows = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
        spans = [
            _span(f"{path}, line {first + 1 + rows.line_num}", row, places)
            for row in rows
            if "".join(row).strip() and _places(row) != places and not row[0].startswith("#")
        ]
    except (csv.Error, LookupError) as error:
        raise IcnlmError(
            f"{path}: not a table with the columns drive, start and end; see `evaluate`'s "
            "moments.csv for one"
        ) from error
    if not spans:
        raise IcnlmError(f"{path}: has no row below its header; add one, or leave out --spans")
    return spans


def _find_header(lines: list[str]) -> tuple[int, str, list[int]]:
    """Its index, its delimiter and the places of the columns, with the header's width last."""
    for index, line in enumerate(lines):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if places := _places(cells):
                return index, delimiter, places
    raise LookupError


def _places(cells: list[str]) -> list[int]:
    names = [_UNIT.sub("", plain_key(cell.lstrip("# "))) for cell in cells]
    found = all(names.count(name) == 1 for name in COLUMNS)
    return [*map(names.index, COLUMNS), len(names)] if found else []


def _span(place: str, row: list[str], places: list[int]) -> Span:
    *columns, width = places
    if "".join(row[width:]).strip():
        raise IcnlmError(
            f"{place}: has more cells than the header; if numbers have decimal commas, separate "
            "the cells with semicolons"
        )
    name, start, end = ((row[n] if n < len(row) else "").strip() for n in columns)
    span = Span(name.removeprefix("'"), _seconds(place, start, 0.0), _seconds(place, end, math.inf))
    if not (name and 0 <= span.start < span.end):
        raise IcnlmError(f"{place}: needs a drive, and a start from 0 on that is before the end")
    return span


def _seconds(place: str, text: str, empty: float) -> float:
    """A number, or minutes and seconds such as 1:23.5."""
    if not text:
        return empty
    if ":" in text and (time := parse_times([text], None)[0]) is not None:
        return time / NANOSECONDS
    try:
        return parse_number(text)
    except ValueError as error:
        raise IcnlmError(f"{place}: {quoted(text)} is no number of seconds") from error


def merged(stretches: Iterable[Stretch], start: float, end: float) -> tuple[Stretch, ...]:
    """What lies between the start and the end, in order and with no overlap."""
    kept: list[Stretch] = []
    for first, last in sorted((max(first, start), min(last, end)) for first, last in stretches):
        if kept and first <= kept[-1][1]:
            kept[-1] = kept[-1][0], max(last, kept[-1][1])
        elif first < last:
            kept.append((first, last))
    return tuple(kept)


def as_rows(records: Iterable[dict[str, object]], further: Iterable[str]) -> Iterator[list[object]]:
    """The rows of a spans file, with these further columns."""
    names = [*COLUMNS, *further]
    yield list(names)
    for record in records:
        yield [as_cell(record[name]) for name in names]


def as_cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a text as a formula."""
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA):
        return f"'{value}"
    return round(value, 3) if isinstance(value, float) else value
