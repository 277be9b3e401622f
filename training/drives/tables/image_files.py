"""The file that each of a table's rows means."""

import bisect
import functools
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath

from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.training.drives.tables.columns import IMAGE_COLUMNS, Columns
from icnlm_ros.training.drives.tables.table_text import Row, is_image_name, tables_in
from icnlm_ros.training.drives.tables.times import exact_number
from icnlm_ros.training.text import plain_key, visible

_STAMP_DIGITS = 19  # of nanoseconds since 1970
_SAMPLE_ROWS = 200
_ROUNDING = 10_000  # [ns] a spreadsheet keeps 15 digits
_FEWEST_DIGITS = 13  # a rounded stamp with fewer could be any of several frames
_OTHER_DRIVES = ("global_pose", "record_*.json")  # mark folders whose images are not a table's


def images_in(folder: Path) -> list[Path]:
    return [each for each in visible(folder) if is_image_name(each.name)]


def image_folders(folder: Path) -> list[Path]:
    """The folder, and those in it that are no drives of their own."""
    return [folder, *(each for each in visible(folder) if each.is_dir() and not _is_drive(each))]


def _is_drive(folder: Path) -> bool:
    return bool(tables_in(folder)) or any(any(folder.glob(marker)) for marker in _OTHER_DRIVES)


def image_column(table: Columns, given: str | None) -> int | None:
    """``given`` is --images, which may be a folder or a place in a cell too."""
    if given and plain_key(given) in table.header:
        return table.header.index(plain_key(given))
    if given and not (given.isdecimal() or (table.path.parent / given).is_dir()):
        return table.require([given], "the images, and no such folder,", "--images")
    sample = zip(*(row.cells for row in table.rows[:_SAMPLE_ROWS]), strict=True)
    cells = dict(zip(table.header, sample, strict=False))
    named = [name for name, own in cells.items() if any(map(is_image_name, own))]
    usual = [name for name in IMAGE_COLUMNS if name in named]
    if named[1:] and not usual:
        raise MissingOptionError(
            f"{table.path}: several columns name images; choose with --images from "
            + ", ".join(named)
        )
    stems = [name for name in IMAGE_COLUMNS if name in cells and _are_stems(cells[name])]
    return table.find([*usual, *named, *stems])


def _are_stems(cells: Sequence[str]) -> bool:
    """The frame id of a ROS header is one word in every row."""
    return len(cells) == 1 or len(set(cells)) > 1 or exact_number(cells[0]) is not None


def listing(table: Path, folders: list[Path]) -> Columns:
    """The images beside a table that names none, as a table of their own."""
    if not (holding := [folder for folder in folders if images_in(folder)]):
        raise IcnlmError(f"{table}: names no images, and has none beside it")
    images = images_in(_one_of(table, holding))
    cells = (
        image.relative_to(table.parent) if image.is_relative_to(table.parent) else image
        for image in images
    )
    return Columns(
        table.parent / "the images",
        ["image"],
        [Row(n, [str(each)]) for n, each in enumerate(cells, 1)],
    )


def locate(table: Path, cells: Sequence[tuple[int, str]], folders: list[Path]) -> list[Path]:
    """An image's path for each line and cell; it need not exist.

    A cell is a path below the table, or a path on the machine that recorded, or a name to look
    for in ``folders``. One folder serves all names, so that a gap is never filled from another.
    """
    paths = [PureWindowsPath(cell) for _, cell in cells]  # which takes both kinds of slash
    listing_of = functools.cache(_Listing)
    named = {parent: _named_folder(table.parent, parent) for parent in {p.parent for p in paths}}
    loose = {path.name for path in paths if named[path.parent] is None}
    common = _choose_folder(table, loose, map(listing_of, folders)) if loose else table.parent
    files: list[Path] = []
    rows: dict[Path, tuple[int, PureWindowsPath]] = {}
    for (line, cell), path in zip(cells, paths, strict=True):
        folder = named[path.parent] or common
        file = listing_of(folder).find(path.name) or folder / path.name
        if not file.is_file() and _is_rounded(cell):
            raise IcnlmError(
                f"{table}, line {line}: a spreadsheet has rounded the image's stamp to {cell}; "
                "export the table again with that column as text"
            )
        first_line, first_path = rows.setdefault(file, (line, path))
        if first_path.parent != path.parent and file.is_file():
            raise IcnlmError(
                f"{table}, lines {first_line} and {line}: {first_path} and {path} both lead to "
                f"{file}; keep the folders that the table names"
            )
        files.append(file)
    return files


def _named_folder(base: Path, folder: PureWindowsPath) -> Path | None:
    """The longest end of a row's folder that is there."""
    places = [base / folder.as_posix()] if folder.parts else []
    places += [base.joinpath(*folder.parts[start:]) for start in range(1, len(folder.parts))]
    return next((place for place in places if os.path.isdir(place)), None)


class _Listing:
    """One folder's images by name, by stem, and by a stamp that has lost its last digits."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[str, list[Path]] = defaultdict(list)
        for file in images_in(folder):
            self._files[file.name.lower()].append(file)
            self._files[file.stem.lower()].append(file)
        self._stamps = sorted(int(name) for name in self._files if is_stamp(name))

    def find(self, name: str) -> Path | None:
        files = self._files.get(name.lower()) or self._files.get(self._as_written(name), [])
        exact = [file for file in files if file.name == name]
        if files[1:] and not exact:
            raise MissingOptionError(
                f"{self.folder}: {name} can be {' or '.join(file.name for file in files)}; "
                "write whole file names in the table"
            )
        return next(iter(exact or files), None)

    def _as_written(self, cell: str) -> str:
        """The stem that a spreadsheet has made a number of, as 7 from 0007 or 7.0 from 7."""
        if (number := exact_number(cell)) is None or number != int(number) or _is_rounded(cell):
            return ""
        whole = int(number)
        if is_stamp(str(whole)):
            near = self._stamps[bisect.bisect_left(self._stamps, whole - _ROUNDING) :][:2]
            near = [stamp for stamp in near if stamp <= whole + _ROUNDING]
            return str(near[0]) if len(near) == 1 else ""
        padded = (str(whole).zfill(width) for width in range(1, _STAMP_DIGITS))
        return next((stem for stem in padded if stem in self._files), "")


def _choose_folder(table: Path, names: set[str], listings: Iterable[_Listing]) -> Path:
    """A bare name means the table's own folder, if the images are there."""
    holding = [listing.folder for listing in listings if any(map(listing.find, names))]
    return _one_of(table, holding)


def _one_of(table: Path, holding: list[Path]) -> Path:
    if not holding or table.parent in holding:
        return table.parent
    by_name = {folder.name.lower(): folder for folder in holding}
    if "center" in by_name and by_name.keys() <= {"center", "left", "right"}:
        return by_name["center"]  # the side cameras' labels would be others
    if holding[1:]:
        raise MissingOptionError(
            f"{table}: the images that it names are in several folders; choose with --images from "
            + ", ".join(folder.name for folder in holding)
        )
    return holding[0]


def is_stamp(name: str) -> bool:
    return len(name) == _STAMP_DIGITS and name.isascii() and name.isdigit()


def _is_rounded(cell: str) -> bool:
    number = exact_number(cell)
    if number is None or "e" not in cell.lower():
        return False
    return len(number.as_tuple().digits) < min(_FEWEST_DIGITS, number.adjusted() + 1)
