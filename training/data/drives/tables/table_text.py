"""Splitting a label table into a header and rows, whatever its delimiter and its title."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import (
    TooLargeError,
    is_comment,
    is_number,
    plain_key,
    read_text,
    visible,
)
from icnlm_ros.training.data.drives.tables import simulator
from icnlm_ros.training.data.drives.tables.columns import Columns
from icnlm_ros.training.data.drives.tables.rows import Row, Rows
from icnlm_ros.training.data.drives.tables.times import is_clock_time

MAX_BYTES = 256 * 2**20
MAX_LINES = 2_000_000
MAX_COLUMNS = 16_384  # as in a spreadsheet
_LONGEST_LINE = 2**18  # [characters]
_DELIMITERS = ";\t|, "  # a tie goes to the first, so that commas can be decimal
_SAMPLE_LINES = 200
_NOT_TABLES = re.compile("readme|licen[cs]e|notes|predictions", re.IGNORECASE)
_SUFFIX = r"\.(?:jpe?g|png|tiff?|bmp|p[pgn]m|webp)"
_IMAGE_NAME = re.compile(f"{_SUFFIX}[;|]?$", re.IGNORECASE)
_NAME_AND_ANGLE = re.compile(
    rf"(.+?{_SUFFIX}) +([^ ]+?)(?:,(\d{{4}}-\d\d-\d\d .*))?",
    re.IGNORECASE,  # SullyChen's data set adds a date
)


def tables_in(folder: Path) -> list[Path]:
    """List the files in a folder that may be label tables."""
    return visible(folder, lambda name: is_table_name(name) and not _NOT_TABLES.match(name))


def is_table_name(name: str) -> bool:
    return name.lower().endswith((".csv", ".tsv", ".txt"))


def is_image_name(cell: str) -> bool:
    return _IMAGE_NAME.search(cell) is not None


def read_table(path: Path) -> Columns:
    """Read a table without its blank rows, comments, empty columns, titles and repeated headers."""
    try:
        rows = Rows(_split(path))
    except csv.Error as error:
        raise IcnlmError(f"{path}: not a table ({error}); is it the right file?") from error
    first = next((row for row in rows if _is_data(row.cells)), None)
    if first is None:
        raise IcnlmError(f"{path}: has no row with an image and a number; is it a label table?")
    above = itertools.takewhile(lambda row: row.line < first.line, rows)
    header = _pick_header(filter(_is_title, above), sum(map(bool, first.cells)))
    names = _names(header) if header else []

    def is_body(row: Row) -> bool:
        start = row.cells[0]
        repeats_header = names and plain_key(start) == names[0] and _names(row) == names
        if is_comment(start) or repeats_header:
            return False
        if row.line >= first.line or is_image_name(start):
            return True
        return header is not None and row.line > header.line and not _is_title(row)

    if not (rows := rows.where(map(is_body, rows))):
        raise IcnlmError(f"{path}: has no row below its header; is it a label table?")
    width = _width(names) or Counter(_width(row.cells) for row in rows).most_common(1)[0][0]
    used = set(itertools.compress(range(width), names))
    for line, cells in rows:
        if any(cells[width:]):
            raise IcnlmError(
                f"{path}, line {line}: {_width(cells)} cells where {width} are expected; "
                "if numbers have decimal commas, separate the cells with semicolons"
            )
        used.update(itertools.compress(range(width), cells))
    rows.columns = sorted(used)
    return Columns(path, [names[column] for column in rows.columns] if names else [], rows)


def _split(path: Path) -> Iterator[Row]:
    lines = read_text(path, MAX_BYTES).removesuffix("\n").split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise TooLargeError(
            f"{path}: has more than the limit of {MAX_LINES:,} lines; split it into several "
            "tables, and name each"
        )
    for index, line in enumerate(lines):
        if len(line) > _LONGEST_LINE:
            raise csv.Error(f"line {index + 1} has over {_LONGEST_LINE:,} characters")
        lines[index] = line.strip(" ") if line.strip(_DELIMITERS + '"') else ""
    sample = list(itertools.islice(filter(None, lines), _SAMPLE_LINES))
    split_log = simulator.row_splitter(lines)
    delimiter = "," if split_log else max(_DELIMITERS, key=lambda each: _score(sample, each))
    for number, line in itertools.compress(enumerate(lines, 1), lines):
        cells = (split_log and split_log(line)) or _cells(line, delimiter) or [""]
        if len(cells) > MAX_COLUMNS:
            raise csv.Error(f"line {number} has over {MAX_COLUMNS:,} cells")
        yield Row(number, cells)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        match = _NAME_AND_ANGLE.fullmatch(line)
        return list(filter(None, match.groups())) if match else line.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().removeprefix("=").strip("'\"") for cell in cells]


def _score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Count the lines that a delimiter turns into data and, to break a tie, all that it splits."""
    rows = [_cells(line, delimiter) for line in lines]
    return sum(map(_is_data, rows)), sum(len(cells) > 1 for cells in rows)


def _is_title(row: Row) -> bool:
    return not any(is_image_name(cell) or is_number(cell) for cell in row.cells)


def _pick_header(titles: Iterable[Row], filled: int) -> Row | None:
    """Pick the last title row that is wide enough, preferring one that mentions the steering."""
    wide = likely = None
    for row in titles:
        if sum(map(bool, row.cells)) >= max(filled - 1, 2):
            wide = row
            if re.search("angle|steer|yaw|curvature", " ".join(_names(row))):
                likely = row
    return likely or wide


def _names(row: Row) -> list[str]:
    return [plain_key(cell.lstrip("# ")) for cell in row.cells]


def _is_data(cells: list[str]) -> bool:
    """Tell whether a row holds an image's name or time, and another cell that is a number."""
    numbers = (cell for cell in cells if is_number(cell) or is_clock_time(cell))
    count = len(list(itertools.islice(numbers, 2)))
    enough = count == 2 or (count == 1 and any(map(is_image_name, cells)))
    return enough and not is_comment(cells[0])


def _width(cells: list[str]) -> int:
    return max(itertools.compress(itertools.count(1), cells), default=0)
