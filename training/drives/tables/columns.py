"""What a label table's columns mean, and their values as numbers."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.training.drives.tables.table_text import Row
from icnlm_ros.training.text import parse_number, plain_key

IMAGE_COLUMNS = ("center", "filename", "file_name", "file", "image", "path", "name", "frame_id")
ANGLE_COLUMNS = ("steering_angle", "angle", "steering", "steer")
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_TIME_COLUMN = re.compile(
    r"(?:time_?stamp|stamp|time|t|pts_time|video_time|seconds)"
    r"(?:_?[(\[]?(?P<unit>s|sec|secs|seconds|ms|us|µs|ns)[)\]]?)?"
)
_UNITS = {"ms": 10**6, "us": 10**3, "µs": 10**3, "ns": 1}  # [ns]
_UNITS_BY_DIGITS = {13: 10**6, 16: 10**3, 19: 1}  # of a count since 1970
_LATEST = 2**31 * NANOSECONDS  # that a ROS stamp can hold


class Columns:
    """Errors name the file, the line and the column."""

    def __init__(self, path: Path, header: list[str], rows: list[Row]) -> None:
        self.path, self.header, self.rows = path, header, rows

    def find(self, names: Sequence[str]) -> int | None:
        """The column of the first of these names that there is."""
        for name in map(plain_key, names):
            if self.header.count(name) > 1:
                raise IcnlmError(f"{self.path}: two columns are named {name}; rename one")
            if name in self.header:
                return self.header.index(name)
        return None

    def require(self, names: Sequence[str], role: str, option: str) -> int:
        if (column := self.find(names)) is None:
            raise MissingOptionError(
                f"{self.path}: no column {'/'.join(names[:4])} for {role} among "
                f"{', '.join(self.header)}; name it with {option}"
            )
        return column

    def steering(self, given: str | None, note: Callable[[str], None]) -> int:
        column = self.require([given] if given else ANGLE_COLUMNS, "the steering", "--steering")
        others = [name for name in self.header if name in ANGLE_COLUMNS]
        if not given and others[1:]:
            note(f"of {' and '.join(others)}, the steering is {self.header[column]} (--steering)")
        return column

    def speeds(self, given: str | None) -> Array | None:
        return self.numbers(self.require([given], "the speed", "--speed")) if given else None

    def time(self) -> int | None:
        """The column of times, if there is one. A bare ``t`` may be the throttle."""
        names = [name for name in self.header if _TIME_COLUMN.fullmatch(name) and name != "t"]
        column = self.find(sorted(names, key=lambda name: "stamp" not in name))
        if column is None and (bare := self.find(["t"])) is not None:
            return bare if np.all(np.diff(self.numbers(bare)) > 0) else None
        return column

    def drop_remarks(self, column: int, what: str, note: Callable[[str], None]) -> None:
        """Leave out rows with no number or file name in this column, such as a row of totals."""
        remarks = {row.line for row in self.rows if not re.search(r"[\d.]", row.cells[column])}
        if 0 < len(remarks) < len(self.rows):
            note(f"{len(remarks)} rows name no {what}, first on line {min(remarks)}")
            self.rows = [row for row in self.rows if row.line not in remarks]

    def numbers(self, column: int) -> Array:
        """NaN where a cell is empty."""
        values = np.full(len(self.rows), np.nan)
        for index, (line, cells) in enumerate(self.rows):
            try:
                if cells[column].lower() not in _NO_VALUE:
                    values[index] = parse_number(cells[column])
            except ValueError as error:
                where = self.place(line, column)
                raise IcnlmError(f"{where}: {error}; correct it or leave it empty") from error
        return values

    def nanoseconds(self, column: int) -> Array:
        """Exact times, in the unit that the column's name states.

        Without one they are seconds, or by their digits milli-, micro- or nanoseconds since 1970.
        """
        named = _TIME_COLUMN.fullmatch(self.header[column])
        unit = _UNITS.get(named["unit"]) if named else None
        stamps = []
        for line, cells in self.rows:
            value = exact_number(cells[column])
            if value is not None:
                value *= unit or _UNITS_BY_DIGITS.get(value.adjusted() + 1, NANOSECONDS)
            if value is None or abs(value) >= _LATEST:
                raise IcnlmError(f"{self.place(line, column)}: {cells[column]!r} is not a time")
            stamps.append(int(value))
        return np.array(stamps, np.int64)

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, line {line}, column {self.header[column]}"


def exact_number(text: str) -> Decimal | None:
    """With all its digits, which a float would round."""
    plain = re.fullmatch(r"[+-]?[0-9]{1,25}([.,][0-9]*)?([eE][+-]?[0-9]{1,2})?", text)
    return Decimal(text.replace(",", ".")) if plain else None
