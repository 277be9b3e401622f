"""The log of Udacity's simulator, which writes its numbers in the machine's locale."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator

from icnlm_ros.training.common.text import parse_number

HEADER = ["center", "left", "right", "steering", "throttle", "brake", "speed"]
_RANGES = ((-1, 1), (0, 1), (0, 1), (0, 200))  # of the four numbers

# Paths are not quoted, and may hold commas themselves.
_ROW = re.compile(
    r"([^\"]*center_[^/\\]*?\.jpg), ?(.*left_[^/\\]*?\.jpg), ?(.*right_[^/\\]*?\.jpg),"
    r"([-+0-9eE., ]*)"
)
_WRITTEN = re.compile(r"-?(0|[1-9]\d*)(,\d*[1-9])?(E[-+]\d+)?")  # as .NET writes a float
_MOST_PIECES = 2 * len(_RANGES)


def row_splitter(lines: Collection[str]) -> Callable[[str], list[str] | None] | None:
    """If the lines are such a log, what gives the cells of each line that is one of its rows."""
    has_points = any("." in row[4] for row in map(_match, lines) if row)

    def split(line: str) -> list[str] | None:
        row = _match(line)
        return row and [*row.groups()[:3], *_numbers(row[4].rstrip(",").strip(), has_points)]

    # With a column taken out, no row can be read this way.
    return split if any(set(cells[3:]) != {"nan"} for cells in map(split, lines) if cells) else None


def _match(line: str) -> re.Match[str] | None:
    """With more file names in a line, the pattern could try them for hours."""
    return _ROW.fullmatch(line) if len(line) < 4096 and line.count(".jpg,") == 3 else None


def _numbers(text: str, has_points: bool) -> list[str]:
    """A number that can be read two ways is NaN, and so is a row that was cut short."""
    if ", " in text or has_points:
        cells = [cell.strip() for cell in text.split("," if has_points else ", ")]
        return cells if len(cells) >= len(_RANGES) else ["nan"] * len(_RANGES)
    pieces = text.split(",")
    readings = list(_readings(pieces)) if len(pieces) <= _MOST_PIECES else []
    if not readings:
        return ["nan"] * len(_RANGES)
    return [each[0] if len(set(each)) == 1 else "nan" for each in zip(*readings, strict=True)]


def _readings(pieces: list[str]) -> Iterator[list[str]]:
    """Each way to join pieces by decimal commas into four numbers that the simulator can write."""
    for cuts in itertools.combinations(range(1, len(pieces)), len(_RANGES) - 1):
        cells = [",".join(pieces[a:b]) for a, b in itertools.pairwise((0, *cuts, len(pieces)))]
        if all(map(_can_be_written, cells, _RANGES)):
            yield cells


def _can_be_written(cell: str, bounds: tuple[int, int]) -> bool:
    if cell == "-0" or not _WRITTEN.fullmatch(cell) or len(cell) > 20:
        return False
    try:
        return bounds[0] <= parse_number(cell) <= bounds[1]
    except ValueError:
        return False
