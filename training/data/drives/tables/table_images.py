"""The images that a label table is for, and when they were taken."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import quoted
from icnlm_ros.training.data.drives.tables import formats, image_files, times
from icnlm_ros.training.data.drives.tables.columns import (
    Columns,
    split_unit,
)
from icnlm_ros.training.data.drives.tables.image_files import image_column, image_folders
from icnlm_ros.training.data.drives.tables.table_text import (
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
        for table in itertools.chain([self._table], self._timed_tables()):
            if (column := image_column(table, self._given)) is not None:
                return Columns(
                    table.path, table.header, table.rows.where(table.rows.column(column))
                )
        return image_files.listing(self._table.path, self._chosen or image_folders(self._folder))

    def _timed_tables(self) -> Iterator[Columns]:
        """One at a time, since each may be large."""
        for path in tables_in(self._folder):
            with suppress(IcnlmError):
                if path != self._table.path and (table := formats.read(path)).time() is not None:
                    yield table

    @cached_property
    def frames(self) -> tuple[list[str], Array | None]:
        """The files, and their stamps if they have any."""
        table = self.listing
        column = image_column(table, self._given)
        assert column is not None
        files = self._files(table, column)
        return files, self._stamps(table, files)

    def _files(self, table: Columns, column: int) -> list[str]:
        lines, cells = table.rows.lines, list(map(self._one_image, table.rows.column(column)))
        place, folders = self._folder / self._table.path.name, self._chosen
        files = image_files.locate(place, lines, cells, folders or image_folders(self._folder))
        present = bytes(map(os.path.isfile, files))
        if not any(present):
            example = f", such as {quoted(cells[0])}" if cells else ""
            raise IcnlmError(
                f"{table.path}: none of the images that it names is in {self._folder}{example}"
            )
        if absent := present.count(0):
            row = present.index(0)
            self._note(
                f"{absent} images are missing, first {quoted(cells[row])} on line {lines[row]}"
            )
        return files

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
        unit = "" if stated or own is None else times.usual_unit(self.listing.rows.column(own))
        if unit:
            self._note(f"by its steps, the column {table.header[column]} is read in {unit}")
        return table.nanoseconds(column, unit, self._note if self.in_each_row else None)

    def _stamps(self, table: Columns, files: list[str]) -> Array | None:
        """From a time column or the files' names, whichever is finer."""
        stems = (os.path.splitext(os.path.basename(file))[0] for file in files)
        named = list(map(times.time_in_name, stems))
        candidates = [] if None in named else [np.array(named, np.int64)]
        try:
            if (column := table.time()) is not None:
                candidates.insert(0, self.times_of(table, column))
        except IcnlmError as error:  # an image that has its own label needs a time only for order
            if not candidates:
                self._note(f"its times are not used, because of {error}")
        for each in sorted(candidates, key=lambda each: -len(np.unique(each))):
            if each.min() >= 0 and (stamps := times.in_order(each, self._note)) is not None:
                return stamps
        if not self.in_each_row:
            raise IcnlmError(
                f"{self._table.path}: has times, but the images have none ({Path(files[0]).name}); "
                "add a column `image`, or name each image by its time since 1970"
            )
        return None
