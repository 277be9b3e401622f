"""The log of Udacity's simulator, which writes its numbers in the machine's locale."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator

from icnlm_ros.training.common.text import is_number, parse_number

HEADER = ["center", "left", "right", "steering", "throttle", "brake", "speed"]
_RANGES = ((-1, 1), (0, 1), (0, 1), (0, 200))  # of the steering, throttle, brake and speed

# Paths are not quoted, and may hold commas themselves.
_ROW = re.compile(
    r"([^\"]*center_[^/\\]*?\.jpg), ?(.*left_[^/\\]*?\.jpg), ?(.*right_[^/\\]*?\.jpg),"
    r"([-+0-9eE., ]*)"
)
_WRITTEN = re.compile(r"-?(0|[1-9]\d*)(,\d*[1-9])?(E[-+]\d+)?")  # as .NET writes a float


def row_splitter(lines: Collection[str]) -> Callable[[str], list[str] | None] | None:
    """Return a function that splits this log's rows, or None if the lines are no such log."""
    has_points = any("." in row[4] for row in map(_match, lines) if row)

    def split(line: str) -> list[str] | None:
        row = _match(line)
        return row and [*row.groups()[:3], *_numbers(row[4].rstrip(",").strip(), has_points)]

    # If a column was deleted, no row has four numbers, and the log is read as a plain table.
    return split if any(set(cells[3:]) != {"nan"} for cells in map(split, lines) if cells) else None


def _match(line: str) -> re.Match[str] | None:
    """Match a row. The checks come first, since more file names could backtrack for hours."""
    return _ROW.fullmatch(line) if len(line) < 4096 and line.count(".jpg,") == 3 else None


def _numbers(text: str, has_points: bool) -> list[str]:
    """Split a row's four numbers. An ambiguous one is NaN, as are all in a truncated row."""
    if ", " in text or has_points:
        cells = [cell.strip() for cell in text.split("," if has_points else ", ")]
    else:
        readings = zip(*_readings(text.split(",")), strict=True)
        cells = [each[0] if len(set(each)) == 1 else "nan" for each in readings]
    return cells if len(cells) >= len(_RANGES) else ["nan"] * len(_RANGES)


def _readings(pieces: list[str]) -> Iterator[list[str]]:
    """Yield each way to join the pieces by decimal commas into four valid numbers."""
    if len(pieces) > 2 * len(_RANGES):
        return
    for cuts in itertools.combinations(range(1, len(pieces)), len(_RANGES) - 1):
        cells = [",".join(pieces[a:b]) for a, b in itertools.pairwise((0, *cuts, len(pieces)))]
        if all(map(_can_be_written, cells, _RANGES)):
            yield cells


def _can_be_written(cell: str, bounds: tuple[int, int]) -> bool:
    if cell == "-0" or not _WRITTEN.fullmatch(cell) or len(cell) > 20:
        return False
    return is_number(cell) and bounds[0] <= parse_number(cell) <= bounds[1]
