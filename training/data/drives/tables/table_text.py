"""A label table's text as rows of cells, whatever its delimiter and whatever stands above it."""

import csv
import itertools
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import (
    TooLargeError,
    parse_number,
    plain_key,
    read_lines,
    visible,
)
from icnlm_ros.training.data.drives.tables import simulator
from icnlm_ros.training.data.drives.tables.rows import Row, Rows
from icnlm_ros.training.data.drives.tables.times import parse_times

MAX_BYTES = 256 * 2**20
MAX_LINES = 2_000_000
MAX_COLUMNS = 16_384  # as in a spreadsheet
_LONGEST_LINE = 2**18  # [characters]
_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 200
_NOT_TABLES = re.compile("readme|licen[cs]e|notes|predictions", re.IGNORECASE)
_SUFFIX = r"\.(?:jpe?g|png|tiff?|bmp|p[pgn]m|webp)"
_IMAGE_NAME = re.compile(f"{_SUFFIX}[;|]?$", re.IGNORECASE)
_NAME_AND_ANGLE = re.compile(
    rf"(.+?{_SUFFIX}) +([^ ]+?)(?:,(\d{{4}}-\d\d-\d\d .*))?",
    re.IGNORECASE,  # SullyChen adds a date
)


class Table(NamedTuple):
    """``header`` is empty if there is none. Every row has the same number of cells."""

    header: list[str]
    rows: Rows


def tables_in(folder: Path) -> list[Path]:
    """The files that may be label tables."""
    return visible(folder, lambda name: is_table_name(name) and not _NOT_TABLES.match(name))


def is_table_name(name: str) -> bool:
    return name.lower().endswith((".csv", ".tsv", ".txt"))


def is_image_name(cell: str) -> bool:
    return _IMAGE_NAME.search(cell) is not None


def read_table(path: Path) -> Table:
    """Blank rows, comments, empty columns, titles and repeats of the header are left out."""
    try:
        rows = Rows(_split(*_filled_lines(path)))
    except csv.Error as error:
        raise IcnlmError(f"{path}: not a table ({error}); is it the right file?") from error
    first = next((row for row in rows if _is_data(row.cells)), None)
    if first is None:
        raise IcnlmError(f"{path}: has no row with an image and a number; is it a label table?")
    above = itertools.takewhile(lambda row: row.line < first.line, rows)
    header = _pick_header(filter(_is_title, above), sum(map(bool, first.cells)))
    names = _names(header) if header else []

    def counts(row: Row) -> bool:
        start = row.cells[0]
        if start.startswith("#") or (
            names and plain_key(start) == names[0] and _names(row) == names
        ):
            return False
        if row.line >= first.line or is_image_name(start):
            return True
        return header is not None and row.line > header.line and not _is_title(row)

    widths, used = array("i"), set(itertools.compress(itertools.count(), names))
    for row in (rows := rows.where(map(counts, rows))):
        widths.append(_width(row.cells))
        used.update(itertools.compress(itertools.count(), row.cells))
    if not rows:
        raise IcnlmError(f"{path}: has no row below its header; is it a label table?")
    width = _width(names) or Counter(widths).most_common(1)[0][0]
    for line, own in zip(rows.lines, widths, strict=True):
        if own > width:
            raise IcnlmError(
                f"{path}, line {line}: {own} cells where {width} are expected; "
                "if numbers have decimal commas, separate the cells with semicolons"
            )
    columns = sorted(used)
    return Table([names[index] for index in columns] if names else [], rows.showing(columns))


def _filled_lines(path: Path) -> tuple[Iterable[int], deque[str]]:
    """Their numbers and their text."""
    numbers, texts = array("i"), deque[str]()
    for number, text in enumerate(read_lines(path, MAX_BYTES, _LONGEST_LINE), start=1):
        if number > MAX_LINES + (not text):  # the last line's end begins no line
            raise TooLargeError(
                f"{path}: has more than the limit of {MAX_LINES:,} lines; split it into several "
                "tables, and name each"
            )
        if len(text) > _LONGEST_LINE:
            raise csv.Error(f"line {number} has over {_LONGEST_LINE:,} characters")
        if text.strip(_DELIMITERS + ' "'):
            numbers.append(number)
            texts.append(text.strip(" "))
    return numbers, texts


def _is_title(row: Row) -> bool:
    return not any(map(_is_value, row.cells))


def _pick_header(titles: Iterable[Row], filled: int) -> Row | None:
    """Of the rows above the data that are wide enough, the last that speaks of steering."""
    wide = likely = None
    for row in titles:
        if sum(map(bool, row.cells)) >= max(filled - 1, 2):
            wide = row
            if re.search("angle|steer|yaw|curvature", " ".join(_names(row))):
                likely = row
    return likely or wide


def _names(row: Row) -> list[str]:
    return [plain_key(cell.lstrip("# ")) for cell in row.cells]


def _split(numbers: Iterable[int], texts: deque[str]) -> Iterator[Row]:
    """It uses the texts up, so that the table is never held twice."""

    def cells(text: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            match = _NAME_AND_ANGLE.fullmatch(text)
            return list(filter(None, match.groups())) if match else text.split()
        parts = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        return [part.strip().removeprefix("=").strip("'\"") for part in parts]

    def merit(delimiter: str) -> tuple[int, int]:
        """Rows that look like data; a header that splits too breaks a tie."""
        sample = (cells(text, delimiter) for text in itertools.islice(texts, _SAMPLE_LINES))
        marks = [(_is_data(row), len(row) > 1) for row in sample]
        return sum(data for data, _ in marks), sum(splits for _, splits in marks)

    logged = simulator.row_splitter(texts)
    # A tie goes to the semicolon: commas are then decimal.
    delimiter = "," if logged else max(";\t|, ", key=merit)
    for number in numbers:
        text = texts.popleft()
        own = (logged and logged(text)) or cells(text, delimiter) or [""]
        if len(own) > MAX_COLUMNS:
            raise csv.Error(f"line {number} has over {MAX_COLUMNS:,} cells")
        yield Row(number, own)


def _is_data(cells: list[str]) -> bool:
    """An image, by its file name or its time, and another cell that is a number."""
    numbers = (cell for cell in cells if _is_number(cell) or _is_time(cell))
    count = len(list(itertools.islice(numbers, 2)))
    enough = count == 2 or (count == 1 and any(map(is_image_name, cells)))
    return enough and not cells[0].startswith("#")


def _is_time(cell: str) -> bool:
    return ":" in cell and parse_times([cell], None)[0] is not None


def _is_value(cell: str) -> bool:
    return is_image_name(cell) or _is_number(cell)


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def _width(cells: list[str]) -> int:
    return max(itertools.compress(itertools.count(1), cells), default=0)
