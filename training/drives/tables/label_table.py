"""An image folder with a table of labels."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.common.steering import Convention
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.drives import drive
from icnlm_ros.training.drives.drive import Drive, Signal
from icnlm_ros.training.drives.tables import image_files, simulator
from icnlm_ros.training.drives.tables.columns import ANGLE_COLUMNS, IMAGE_COLUMNS, Columns
from icnlm_ros.training.drives.tables.table_text import (
    Row,
    is_image_name,
    is_table_name,
    read_table,
    tables_in,
)
from icnlm_ros.training.drives.tables.video_table import is_video_table
from icnlm_ros.training.text import natural_order, plain_key

_OTHER_DRIVES = ("global_pose", "record_*.json")  # mark folders whose images are not a table's
_SIMULATOR = Convention("normalized", "right", full_lock=25.0)
_UDACITY = Convention("wheel-rad", "left", steering_ratio=14.8)
_MILES_PER_HOUR = 0.44704  # [m/s]


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """The table that this file is, or those in this folder if it has images."""
    if path.is_file():
        return [LabelTable(path, settings)] if is_table_name(path) else []
    tables = tables_in(path)
    if not tables or not any(_holds_images(folder) for folder in _image_folders(path)):
        return []
    if all(map(is_video_table, tables)):  # and the images are its thumbnails
        return []
    if len(tables) > 1:
        names = ", ".join(table.name for table in tables)
        raise MissingOptionError(f"{path}: holds several tables ({names}); name the one to use")
    return [LabelTable(tables[0], settings)]


def _image_folders(folder: Path) -> list[Path]:
    """The folder, and those in it that are no drives of their own."""
    inner = [each for each in folder.iterdir() if each.is_dir() and not _is_drive(each)]
    return [folder, *sorted(inner, key=natural_order)]


def _is_drive(folder: Path) -> bool:
    return bool(tables_in(folder)) or any(any(folder.glob(marker)) for marker in _OTHER_DRIVES)


def _holds_images(folder: Path) -> bool:
    return any(is_image_name(each.name) for each in folder.iterdir())


class _Entries(NamedTuple):
    files: list[Path]
    stamps: Array
    angles: Array
    speeds: Array | None
    stated: Convention


class LabelTable(Drive):
    """Udacity's two kinds of CSV and its simulator's log state their units; no other table does."""

    kind = "label table"

    def __init__(self, path: Path, settings: SourceSettings) -> None:
        super().__init__(f"{path.absolute().parent.name}/{path.stem}", path, settings)

    def sources(self) -> list[Path]:
        return [self.path, *self._entries.files]

    def log(self) -> drive.Log:
        _, stamps, angles, speeds, stated = self._entries
        speed = None if speeds is None else Signal(stamps, speeds)
        return self.make_log(stamps, angles, stated, speed)

    def whole_frames(self) -> Iterator[tuple[int, drive.Unread]]:
        for index in np.argsort(self._entries.stamps):
            picture = drive.attempt(encodings.open_file, self._entries.files[index])
            yield int(self._entries.stamps[index]), picture

    @cached_property
    def _entries(self) -> _Entries:
        header, rows = read_table(self.path)
        table = Columns(self.path, header or self._supply_header(rows[0]), rows)
        stated, speed_unit = self._recognise(table)
        image = self._image_column(table)
        table.drop_remarks(image, "image", self.note)
        speeds = table.speeds(self.settings.speed)
        if speeds is None and speed_unit and "speed" in table.header:
            speeds = speed_unit * table.numbers(table.header.index("speed"))
        column = table.steering(self.settings.steering, self.note)
        angles = table.numbers(column)
        if stated is _SIMULATOR and (unread := np.count_nonzero(np.isnan(angles))):
            self.note(f"{unread} rows are cut short, or their decimal commas can be read two ways")
        if table.header[column] not in ANGLE_COLUMNS:
            stated = Convention()
        files = self._locate(table.rows, image)
        return _Entries(files, self._stamps(table, files), angles, speeds, stated)

    def _supply_header(self, row: Row) -> list[str]:
        if len(row.cells) == len(simulator.HEADER) and is_image_name(row.cells[0]):
            return simulator.HEADER
        if len(row.cells) == 2:
            return ["name", "angle"]
        raise IcnlmError(
            f"{self.path}, line {row.line}: {len(row.cells)} columns and no header; add a first "
            "row that names the columns `image` and `angle`, and write numbers with decimal points"
        )

    def _recognise(self, table: Columns) -> tuple[Convention, float | None]:
        """What the header says of the steering's and the speed's units. Side cameras' rows go."""
        names = set(table.header)
        if set(simulator.HEADER) <= names:
            return _SIMULATOR, _MILES_PER_HOUR
        if {"frame_id", "steering_angle"} <= names:
            return _UDACITY, None
        if {"frame_id", "filename", "angle", "torque"} <= names:  # interpolated.csv
            camera = table.header.index("frame_id")
            table.rows = [row for row in table.rows if row.cells[camera].lower() == "center_camera"]
            return _UDACITY, 1.0
        return Convention(), None

    def _image_column(self, table: Columns) -> int:
        if (given := self.settings.images) and not (self.path.parent / given).is_dir():
            return table.require([given], "the images, and no such folder,", "--images")
        if given and plain_key(given) in table.header:
            return table.header.index(plain_key(given))
        named = [
            name
            for row in table.rows[:1]
            for name, cell in zip(table.header, row.cells, strict=True)
            if is_image_name(cell)
        ]
        usual = [name for name in IMAGE_COLUMNS if name in named]
        if named[1:] and not usual:
            raise MissingOptionError(
                f"{self.path}: several columns name images; choose with --images from "
                + ", ".join(named)
            )
        return table.require([*usual, *IMAGE_COLUMNS, *named], "the images", "--images")

    def _locate(self, rows: list[Row], column: int) -> list[Path]:
        folder, given = self.path.parent, self.settings.images
        chosen = [folder / given] if given and (folder / given).is_dir() else []
        cells = [(line, cells[column]) for line, cells in rows]
        files = image_files.locate(self.path, cells, chosen or _image_folders(folder))
        absent = [cell for cell, file in zip(cells, files, strict=True) if not file.is_file()]
        if len(absent) == len(rows):
            example = f", such as {absent[0][1]!r}" if absent else ""
            raise IcnlmError(
                f"{self.path}: none of the images that it names is in {folder}{example}"
            )
        if absent:
            line, cell = absent[0]
            self.note(f"{len(absent)} images are missing, first {cell!r} on line {line}")
        return files

    def _stamps(self, table: Columns, files: list[Path]) -> Array:
        """From the files' names, or from a time column, or at an even rate."""
        candidates: list[list[int | None]] = [[_time_in_name(file.stem) for file in files]]
        with suppress(IcnlmError):  # each image has its own label, so times are only for order
            if (column := table.time()) is not None:
                candidates.insert(0, table.nanoseconds(column).tolist())
        for stamps in candidates:
            known = {s for s in stamps if s is not None and 0 <= s < 2**31 * NANOSECONDS}
            if len(known) == len(files):
                return np.array(stamps, np.int64)
        return self.even_stamps(np.arange(len(files)))


def _time_in_name(stem: str) -> int | None:
    return int(stem) if image_files.is_stamp(stem) else simulator.capture_time(stem)
