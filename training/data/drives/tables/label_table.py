"""An image folder with a table of labels."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import TooLargeError, quoted
from icnlm_ros.training.data.drives.drive import Drive, Unread, attempt
from icnlm_ros.training.data.drives.signals.signal import Found
from icnlm_ros.training.data.drives.tables import file_names, formats, image_files, times
from icnlm_ros.training.data.drives.tables.columns import IMAGE_COLUMNS, Columns, split_unit
from icnlm_ros.training.data.drives.tables.image_files import image_column, image_folders
from icnlm_ros.training.data.drives.tables.repeats import drop_repeats
from icnlm_ros.training.data.drives.tables.table_text import is_image_name, is_table_name, tables_in
from icnlm_ros.training.data.drives.tables.video_table import video_table


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """Return the drive of this table, or of the table in this folder if it has images."""
    if path.is_file():
        return [LabelTable(path, settings)] if is_table_name(path.name) else []
    if (settings.steering or "").startswith(file_names.PREFIX):
        return [LabelTable(path, settings)] if image_files.has_images(path) else []
    tables = tables_in(path)
    if not tables or not any(map(image_files.has_images, image_folders(path))):
        return []
    if all(map(video_table, tables)):  # the images are then a video's thumbnails
        return []
    if tables[1:]:
        tables = [each for each in tables if _holds_labels(each, settings)] or tables
    if tables[1:]:
        names = ", ".join(table.name for table in tables)
        raise MissingOptionError(f"{path}: holds several tables ({names}); name the one to use")
    return [LabelTable(tables[0], settings)]


def _holds_labels(path: Path, settings: SourceSettings) -> bool:
    """Tell a label table from notes, which have no images or times, and from a list of frames."""
    try:
        table = formats.read(path)
        placed = image_column(table, settings.images) is not None or table.time() is not None
        return placed and table.find(table.steering_names(settings)) is not None
    except IcnlmError as error:
        return isinstance(error, TooLargeError)


class LabelTable(Drive):
    """A table whose rows label the images that they name, or else match the images by time."""

    kind = "label table"
    may_pause = True

    def __init__(self, path: Path, settings: SourceSettings) -> None:
        super().__init__(f"{path.absolute().parent.name}/{path.stem}", path, settings)
        self._folder = path if path.is_dir() else path.parent

    def sources(self) -> Sequence[Path | str]:
        return [self.path, self._images.path, *self._files]

    def signals(self) -> Found:
        stamps, table, known = self._stamps, self._table, formats.recognise(self._table)
        if self._has_image_in_each_row():
            found = table.signals(stamps, self.settings, self.note, known)
            unread = np.isnan(found.steering.signal.values).sum()
            if unread and known[0] is formats.SIMULATOR:
                self.note(
                    f"{unread} rows are cut short, or their decimal commas can be read two ways"
                )
            return found
        column = table.time()
        assert column is not None
        own = self._times(table, column)
        table.check_one_run(column, own, "give each run its own table and folder of images")
        if not (own.min() <= stamps.max() and stamps.min() <= own.max()):
            raise IcnlmError(
                f"{self.path}: its times and those of the images do not overlap; both need one "
                "clock and time zone, and dates are safest as year-month-day"
            )
        found = table.signals(own, self.settings, self.note, known, stamps)
        return found._replace(steering=found.steering._replace(published=True))

    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        for index in np.argsort(self._stamps):
            yield int(self._stamps[index]), attempt(encodings.open_file, Path(self._files[index]))

    @cached_property
    def _table(self) -> Columns:
        """The labels, without rows that have neither an image nor a time, such as totals."""
        table = formats.read(self.path)
        image, time = image_column(table, self.settings.images), table.time()
        if time is not None and (image is None or list(table.rows.column(image)).count("") > 1):
            table.drop_remarks(time, "time", self.note)
        elif image is not None:
            table.drop_remarks(image, "image", self.note)
        else:
            table.require(IMAGE_COLUMNS, "the images or their times", "--images")
        if image is not None:
            drop_repeats(table, image, table.find(table.steering_names(self.settings)), self.note)
        return table

    @cached_property
    def _images(self) -> Columns:
        """The rows that name images: this table's, another table's, or the folder's listing."""
        for table in itertools.chain([self._table], self._other_timed_tables()):
            if (column := image_column(table, self.settings.images)) is not None:
                rows = table.rows.where(table.rows.column(column))
                return Columns(table.path, table.header, rows)
        return image_files.listing(self.path, self._image_folders())

    def _has_image_in_each_row(self) -> bool:
        return self._images.path == self.path and len(self._images.rows) == len(self._table.rows)

    def _image_folders(self) -> list[Path]:
        if self.settings.images and (given := self._folder / self.settings.images).is_dir():
            return [given]
        return image_folders(self._folder)

    def _other_timed_tables(self) -> Iterator[Columns]:
        for path in tables_in(self._folder):
            with suppress(IcnlmError):
                if path != self.path and (table := formats.read(path)).time() is not None:
                    yield table

    @cached_property
    def _files(self) -> list[str]:
        table = self._images
        column = image_column(table, self.settings.images)
        assert column is not None
        lines, cells = table.rows.lines, list(map(self._one_image, table.rows.column(column)))
        place = self._folder / self.path.name
        files = image_files.locate(place, lines, cells, self._image_folders())
        present = bytes(map(os.path.isfile, files))
        if not any(present):
            example = f", such as {quoted(cells[0])}" if cells else ""
            raise IcnlmError(
                f"{table.path}: none of the images that it names is in {self._folder}{example}"
            )
        if absent := present.count(0):
            row = present.index(0)
            self.note(
                f"{absent} images are missing, first {quoted(cells[row])} on line {lines[row]}"
            )
        return files

    def _one_image(self, cell: str) -> str:
        """Choose among several images in a cell: by the number in --images, or the centre one."""
        names = re.split(r"(?<=\.\w{3})[;|, ]+|(?<=\.\w{4})[;|, ]+", cell.strip(";|"))
        if len(names) < 2 or not all(map(is_image_name, names)):
            return cell
        if (given := self.settings.images or "").isdecimal() and 0 < int(given) <= len(names):
            return names[int(given) - 1]
        place = next((n for n, name in enumerate(names) if re.search("cent(er|re)", name)), 0)
        self.note(f"its cells name several images, and number {place + 1} is used (--images 2)")
        return names[place]

    def _times(self, table: Columns, column: int) -> Array:
        """Read a column of times. Unless its name states a unit, the images' times decide it."""
        own = self._images.time()
        stated = split_unit(table.header[column])[1]
        unit = "" if stated or own is None else times.usual_unit(self._images.rows.column(own))
        if unit:
            self.note(f"by its steps, the column {table.header[column]} is read in {unit}")
        return table.nanoseconds(column, unit, self.note if self._has_image_in_each_row() else None)

    @cached_property
    def _stamps(self) -> Array:
        """The images' stamps, from a column of times or the file names, whichever is finer."""
        stems = (os.path.splitext(os.path.basename(file))[0] for file in self._files)
        named = list(map(times.time_in_name, stems))
        candidates = [] if None in named else [np.array(named, np.int64)]
        try:
            if (column := self._images.time()) is not None:
                candidates.insert(0, self._times(self._images, column))
        except IcnlmError as error:  # an image that has its own label needs a time only for order
            if not candidates:
                self.note(f"its times are not used, because of {error}")
        for each in sorted(candidates, key=lambda each: -len(np.unique(each))):
            if each.min() >= 0 and (stamps := times.in_order(each, self.note)) is not None:
                return stamps
        if not self._has_image_in_each_row():
            raise IcnlmError(
                f"{self.path}: has times, but the images have none ({Path(self._files[0]).name}); "
                "add a column `image`, or name each image by its time since 1970"
            )
        return self.even_stamps(np.arange(len(self._files)))
