"""An image folder with a table of labels."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import TooLargeError
from icnlm_ros.training.data.drives import drive
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.signal import Found
from icnlm_ros.training.data.drives.tables import file_names, formats
from icnlm_ros.training.data.drives.tables.columns import (
    IMAGE_COLUMNS,
    Columns,
)
from icnlm_ros.training.data.drives.tables.image_files import (
    has_images,
    image_column,
    image_folders,
)
from icnlm_ros.training.data.drives.tables.repeats import drop_repeats
from icnlm_ros.training.data.drives.tables.table_images import TableImages
from icnlm_ros.training.data.drives.tables.table_text import (
    is_table_name,
    tables_in,
)
from icnlm_ros.training.data.drives.tables.video_table import video_table


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """The table that this file is, or the one in this folder if it has images."""
    if path.is_file():
        return [LabelTable(path, settings)] if is_table_name(path.name) else []
    if (settings.steering or "").startswith(file_names.PREFIX):
        return [LabelTable(path, settings)] if has_images(path) else []
    tables = tables_in(path)
    if not tables or not any(map(has_images, image_folders(path))):
        return []
    if all(map(video_table, tables)):  # and the images are its thumbnails
        return []
    if tables[1:]:
        tables = [each for each in tables if _holds_labels(each, settings)] or tables
    if tables[1:]:
        names = ", ".join(table.name for table in tables)
        raise MissingOptionError(f"{path}: holds several tables ({names}); name the one to use")
    return [LabelTable(tables[0], settings)]


def _holds_labels(path: Path, settings: SourceSettings) -> bool:
    """Notes name neither images nor times, and a list of frames has no steering."""
    try:
        table = formats.read(path)
        placed = image_column(table, settings.images) is not None or table.time() is not None
        return placed and table.find(table.steering_names(settings)) is not None
    except IcnlmError as error:
        return isinstance(error, TooLargeError)


class LabelTable(Drive):
    """A row labels the image that it names. Rows that name none label the images by their times."""

    kind = "label table"
    may_pause = True

    def __init__(self, path: Path, settings: SourceSettings) -> None:
        super().__init__(f"{path.absolute().parent.name}/{path.stem}", path, settings)

    def sources(self) -> Sequence[Path | str]:
        return [self.path, self._images.listing.path, *self._images.frames[0]]

    def signals(self) -> Found:
        stamps, table, known = self._stamps, self._table, formats.recognise(self._table)
        if self._images.in_each_row:
            found = table.signals(stamps, self.settings, self.note, known)
            if known[0] is formats.SIMULATOR and (
                unread := np.isnan(found.steering.signal.values).sum()
            ):
                self.note(
                    f"{unread} rows are cut short, or their decimal commas can be read two ways"
                )
            return found
        column = table.time()
        assert column is not None
        own = self._images.times_of(table, column)
        table.check_one_run(column, own, "give each run its own table and folder of images")
        if not (own.min() <= stamps.max() and stamps.min() <= own.max()):
            raise IcnlmError(
                f"{self.path}: its times and those of the images do not overlap; both need one "
                "clock and time zone, and dates are safest as year-month-day"
            )
        found = table.signals(own, self.settings, self.note, known, stamps)
        return found._replace(steering=found.steering._replace(published=True))

    def whole_frames(self) -> Iterator[tuple[int, drive.Unread]]:
        files, stamps = self._images.frames[0], self._stamps
        for index in np.argsort(stamps):
            yield int(stamps[index]), drive.attempt(encodings.open_file, Path(files[index]))

    @cached_property
    def _images(self) -> TableImages:
        return TableImages(self._table, self.settings.images, self.note)

    @cached_property
    def _stamps(self) -> Array:
        files, stamps = self._images.frames
        return self.even_stamps(np.arange(len(files))) if stamps is None else stamps

    @cached_property
    def _table(self) -> Columns:
        """Without rows that have neither an image nor a time, such as one of totals."""
        table = formats.read(self.path)
        image, time = image_column(table, self.settings.images), table.time()
        if image is None and time is None:
            table.require(IMAGE_COLUMNS, "the images or their times", "--images")
        between = image is not None and time is not None and table.cells(image).count("") > 1
        if time is not None and (image is None or between):
            table.drop_remarks(time, "time", self.note)
        elif image is not None:
            table.drop_remarks(image, "image", self.note)
        if image is not None:
            drop_repeats(table, image, table.find(table.steering_names(self.settings)), self.note)
        return table
