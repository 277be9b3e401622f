"""A label table's text as rows of cells, whatever its delimiter and whatever stands above it."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.drives.tables import simulator
from icnlm_ros.training.drives.tables.times import parse_times
from icnlm_ros.training.text import parse_number, plain_key, read_text, visible

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 200
_NOT_TABLES = re.compile("readme|licen[cs]e|notes|predictions", re.IGNORECASE)
_SUFFIX = r"\.(?:jpe?g|png|tiff?|bmp|p[pgn]m|webp)"
_IMAGE_NAME = re.compile(f"{_SUFFIX}[;|]?$", re.IGNORECASE)
_NAME_AND_ANGLE = re.compile(
    rf"(.+?{_SUFFIX}) +([^ ]+?)(?:,(\d{{4}}-\d\d-\d\d .*))?",
    re.IGNORECASE,  # SullyChen adds a date
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """``header`` is empty if there is none. Every row has the same number of cells."""

    header: list[str]
    rows: list[Row]


def tables_in(folder: Path) -> list[Path]:
    """The files that may be label tables."""
    return [f for f in visible(folder) if is_table_name(f) and not _NOT_TABLES.match(f.name)]


def is_table_name(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def is_image_name(cell: str) -> bool:
    return _IMAGE_NAME.search(cell) is not None


def read_table(path: Path) -> Table:
    """Blank rows, comments, empty columns, titles and repeats of the header are left out."""
    lines = [
        (number, text.strip(" "))
        for number, text in enumerate(read_text(path).split("\n"), start=1)
        if text.strip(_DELIMITERS + ' "')
    ]
    try:
        rows = _split(lines)
    except csv.Error as error:
        raise IcnlmError(f"{path}: not a table ({error})") from error
    first = next((index for index, row in enumerate(rows) if _is_data(row.cells)), None)
    if first is None:
        raise IcnlmError(f"{path}: has no row with an image and a number; is it a label table?")
    titles = [row for row in rows[:first] if not any(map(_is_value, row.cells))]
    header = _pick_header(titles, sum(map(bool, rows[first].cells)))
    rows = [
        row
        for row in rows[:first]
        if is_image_name(row.cells[0]) or (header and row.line > header.line and row not in titles)
    ] + rows[first:]
    names = _names(header) if header else []
    rows = [row for row in rows if not row.cells[0].startswith("#") and _names(row) != names]
    width = _width(names) or Counter(_width(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if _width(row.cells) > width:
            raise IcnlmError(
                f"{path}, line {row.line}: {_width(row.cells)} cells where {width} are expected; "
                "if numbers have decimal commas, separate the cells with semicolons"
            )
        row.cells[:] = (row.cells + [""] * width)[:width]
    used = [i for i in range(width) if any(names[i : i + 1]) or any(row.cells[i] for row in rows)]
    return Table(
        [names[index] for index in used] if names else [],
        [Row(line, [cells[index] for index in used]) for line, cells in rows],
    )


def _pick_header(titles: list[Row], filled: int) -> Row | None:
    """Of the rows above the data that are wide enough, the last that speaks of steering."""
    wide = [row for row in titles if sum(map(bool, row.cells)) >= max(filled - 1, 2)]
    likely = [row for row in wide if re.search("angle|steer|yaw|curvature", " ".join(_names(row)))]
    return (likely or wide)[-1] if wide else None


def _names(row: Row) -> list[str]:
    return [plain_key(cell.lstrip("# ")) for cell in row.cells]


def _split(lines: list[tuple[int, str]]) -> list[Row]:
    def cells(text: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            match = _NAME_AND_ANGLE.fullmatch(text)
            return list(filter(None, match.groups())) if match else text.split()
        parts = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        return [part.strip().removeprefix("=").strip("'\"") for part in parts]

    def merit(delimiter: str) -> tuple[int, int]:
        """Rows that look like data; a header that splits too breaks a tie."""
        sample = [cells(text, delimiter) for _, text in lines[:_SAMPLE_LINES]]
        return sum(map(_is_data, sample)), sum(len(row) > 1 for row in sample)

    delimiter = max(";\t|, ", key=merit)  # a tie goes to the semicolon: commas are then decimal
    logged = simulator.split_rows([text for _, text in lines])
    if any(logged):
        delimiter = ","
    return [
        Row(number, own or cells(text, delimiter) or [""])
        for (number, text), own in zip(lines, logged, strict=True)
    ]


def _is_data(cells: list[str]) -> bool:
    """An image, by its file name or its time, and another cell that is a number."""
    numbers = [cell for cell in cells if _is_number(cell) or _is_time(cell)]
    named = any(is_image_name(cell) for cell in cells)
    return len(numbers) >= (1 if named else 2) and not cells[0].startswith("#")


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
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
