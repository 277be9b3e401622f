"""The images that a label table is for, and when they were taken."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.drives.tables import formats, image_files, times
from icnlm_ros.training.drives.tables.columns import (
    Columns,
    split_unit,
)
from icnlm_ros.training.drives.tables.image_files import image_column, image_folders
from icnlm_ros.training.drives.tables.table_text import (
    is_image_name,
    tables_in,
)


class TableImages:
    """``given`` is --images."""

    def __init__(self, table: Columns, given: str | None, note: Callable[[str], None]) -> None:
        self._table, self._given, self._note = table, given, note
        self._folder = table.path if table.path.is_dir() else table.path.parent
        self._chosen = [self._folder / given] if given and (self._folder / given).is_dir() else []

    @property
    def in_each_row(self) -> bool:
        """Whether each of the table's rows names its own image."""
        return (self.listing.path, len(self.listing.rows)) == (
            self._table.path,
            len(self._table.rows),
        )

    @cached_property
    def listing(self) -> Columns:
        """The rows that name the images: the table's own, another's, or the folder's as rows."""
        tables = [self._table]
        if image_column(self._table, self._given) is None:
            for path in tables_in(self._folder):
                with suppress(IcnlmError):
                    tables += [each for each in [formats.read(path)] if each.time() is not None]
        for table in tables:
            if (column := image_column(table, self._given)) is not None:
                return Columns(table.path, table.header, [r for r in table.rows if r.cells[column]])
        return image_files.listing(self._table.path, self._chosen or image_folders(self._folder))

    @cached_property
    def frames(self) -> tuple[list[Path], Array | None]:
        """The files, and their stamps if they have any."""
        table = self.listing
        column = image_column(table, self._given)
        assert column is not None
        cells = [(line, self._one_image(cells[column])) for line, cells in table.rows]
        place = self._folder / self._table.path.name
        files = image_files.locate(place, cells, self._chosen or image_folders(self._folder))
        absent = [cell for cell, file in zip(cells, files, strict=True) if not file.is_file()]
        if len(absent) == len(cells):
            example = f", such as {absent[0][1]!r}" if absent else ""
            raise IcnlmError(
                f"{table.path}: none of the images that it names is in {self._folder}{example}"
            )
        if absent:
            line, cell = absent[0]
            self._note(f"{len(absent)} images are missing, first {cell!r} on line {line}")
        return files, self._stamps(table, files)

    def _one_image(self, cell: str) -> str:
        """Of several in a cell, the one whose number --images gives, or the centre camera's."""
        names = re.split(r"(?<=\.\w{3})[;|, ]+|(?<=\.\w{4})[;|, ]+", cell.strip(";|"))
        if len(names) < 2 or not all(map(is_image_name, names)):
            return cell
        if (given := self._given or "").isdecimal() and 0 < int(given) <= len(names):
            return names[int(given) - 1]
        place = next((n for n, name in enumerate(names) if re.search("cent(er|re)", name)), 0)
        self._note(f"its cells name several images, and number {place + 1} is used (--images 2)")
        return names[place]

    def times_of(self, table: Columns, column: int) -> Array:
        """Both of two tables take the unit that suits the frames."""
        own = self.listing.time()
        stated = split_unit(table.header[column])[1]
        unit = "" if stated or own is None else times.usual_unit(self.listing.cells(own))
        if unit:
            self._note(f"by its steps, the column {table.header[column]} is read in {unit}")
        return table.nanoseconds(column, unit)

    def _stamps(self, table: Columns, files: list[Path]) -> Array | None:
        """From a time column or the files' names, whichever is finer."""
        named = [times.time_in_name(file.stem) for file in files]
        candidates = [] if None in named else [np.array(named, np.int64)]
        with suppress(IcnlmError):  # an image that has its own label needs a time only for order
            if (column := table.time()) is not None:
                candidates.insert(0, self.times_of(table, column))
        for each in sorted(candidates, key=lambda each: -len(np.unique(each))):
            if each.min() >= 0 and (stamps := times.in_order(each, self._note)) is not None:
                return stamps
        if not self.in_each_row:
            raise IcnlmError(
                f"{self._table.path}: has times, but the images have none ({files[0].name}); "
                "add a column `image`, or name each image by its time since 1970"
            )
        return None
