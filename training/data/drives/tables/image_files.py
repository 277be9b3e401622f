"""Finding the image file that each of a table's rows names."""

import bisect
import functools
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath

from icnlm_ros.common.names import readable
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.training.common.text import is_visible, plain_key, visible, visible_names
from icnlm_ros.training.data.drives.tables.columns import IMAGE_COLUMNS, Columns
from icnlm_ros.training.data.drives.tables.rows import Row, Rows
from icnlm_ros.training.data.drives.tables.table_text import is_image_name, tables_in
from icnlm_ros.training.data.drives.tables.times import exact_number

_STAMP_DIGITS = 19  # of nanoseconds since 1970
_SAMPLE_ROWS = 200
_CACHED_FOLDERS = 4096  # each row may name another folder
_DEEPEST = 32  # folders below a table
_ROUNDING = 10_000  # [ns] a spreadsheet keeps 15 digits
_FEWEST_DIGITS = 13  # a rounded stamp with fewer could be any of several frames
_OTHER_DRIVES = ("global_pose", "record_*.json")  # mark folders whose images are not a table's


def image_names(folder: Path) -> list[str]:
    return visible_names(folder, is_image_name)


def has_images(folder: Path) -> bool:
    with os.scandir(folder) as entries:
        return any(is_image_name(each.name) and is_visible(each.name) for each in entries)


def image_folders(folder: Path) -> list[Path]:
    """List the folder and those of its subfolders that are not drives themselves."""
    inner = visible(folder, lambda name: os.path.isdir(f"{folder}/{name}"))
    return [folder, *itertools.filterfalse(_is_drive, inner)]


def _is_drive(folder: Path) -> bool:
    return bool(tables_in(folder)) or any(any(folder.glob(marker)) for marker in _OTHER_DRIVES)


def image_column(table: Columns, given: str | None) -> int | None:
    """Find the column of images. ``given`` is --images: a column, a folder or a place in a cell."""
    if given and plain_key(given) in table.header:
        return table.header.index(plain_key(given))
    if given and not (given.isdecimal() or (table.path.parent / given).is_dir()):
        return table.require([given], "the images, and no such folder,", "--images")
    sample = zip(*(row.cells for row in itertools.islice(table.rows, _SAMPLE_ROWS)), strict=True)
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
    """Tell file stems from the frame id of a ROS header, which is the same word in every row."""
    return len(cells) == 1 or len(set(cells)) > 1 or exact_number(cells[0]) is not None


def listing(table: Path, folders: list[Path]) -> Columns:
    """List the images beside a table that names none, as a table with one column."""
    if not (holding := list(filter(has_images, folders))):
        raise IcnlmError(f"{table}: names no images, and has none beside it")
    folder = _one_of(table, holding)
    start = folder.relative_to(table.parent) if folder.is_relative_to(table.parent) else folder
    prefix = f"{start}/" if start.parts else ""
    rows = (Row(line, [prefix + name]) for line, name in enumerate(image_names(folder), 1))
    return Columns(table.parent / "the images", ["image"], Rows(rows))


def locate(
    table: Path, lines: Sequence[int], cells: Sequence[str], folders: list[Path]
) -> list[str]:
    """Return an image's path for each cell, whether or not the file exists.

    A cell is a path below the table, a path on the machine that recorded, or a name to look
    for in ``folders``. One folder serves all names, so that a gap is never filled from another.
    The paths are strings, which take a fraction of the time and memory of Path objects.
    """
    listing_of = functools.cache(_Listing)

    @functools.lru_cache(_CACHED_FOLDERS)
    def named(parent: str) -> Path | None:
        return _named_folder(table.parent, PureWindowsPath(parent))

    def bare_names() -> Iterator[str]:
        return (name for parent, name in map(_split_path, cells) if named(parent) is None)

    listings = filter(None, map(listing_of, folders)) if any(True for _ in bare_names()) else []
    holding = [each.folder for each in listings if any(map(each.find, bare_names()))]
    common = _one_of(table, holding)
    files = []
    for line, cell in zip(lines, cells, strict=True):
        parent, name = _split_path(cell)
        listed = listing_of(named(parent) or common)
        files.append(file := os.path.join(listed.folder, listed.find(name) or name))
        if _is_rounded(cell) and not os.path.isfile(file):
            raise IcnlmError(
                f"{table}, line {line}: a spreadsheet has rounded the image's stamp to {cell}; "
                "export the table again with that column as text"
            )
    listing_of.cache_clear()
    _check_apart(table, lines, cells, files)
    return files


def _split_path(cell: str) -> tuple[str, str]:
    """Split a path with either kind of slash into its folder and its name."""
    parent, slash, name = cell.replace("\\", "/").rpartition("/")
    if name in ("", ".") or name[1:2] == ":":
        return str((path := PureWindowsPath(cell)).parent), path.name
    return parent + slash, name


def _check_apart(table: Path, lines: Sequence[int], cells: Sequence[str], files: list[str]) -> None:
    """Refuse rows that name different folders but lead to the same image."""
    if all(a == b for a, b in itertools.pairwise(_split_path(cell)[0] for cell in cells)):
        return
    firsts: dict[str, int] = {}
    for row, file in enumerate(files):
        if (first := firsts.setdefault(file, row)) != row and cells[first] != cells[row]:
            earlier, later = PureWindowsPath(cells[first]), PureWindowsPath(cells[row])
            if earlier.parent != later.parent and os.path.isfile(file):
                raise IcnlmError(
                    f"{table}, lines {lines[first]} and {lines[row]}: {earlier} and {later} both "
                    f"lead to {file}; keep the folders that the table names"
                )


def _named_folder(base: Path, folder: PureWindowsPath) -> Path | None:
    """Find the longest tail of a row's folder that exists below ``base``."""
    places = [base / folder.as_posix()] if folder.parts else []
    inner = folder.parts[1:][-_DEEPEST:]
    places += [base.joinpath(*inner[start:]) for start in range(len(inner))]
    return next((place for place in places if os.path.isdir(place)), None)


class _Listing:
    """An index of a folder's images by name, by stem, and by a stamp that lost its last digits."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[str, str] = {}  # names that share a key are joined by a slash
        for name in image_names(folder):
            whole = _lookup_key(name)
            for key in (name if whole == name else whole, whole.rpartition(".")[0]):
                self._files[key] = f"{self._files[key]}/{name}" if key in self._files else name
        self._stamps = sorted(int(name) for name in self._files if is_stamp(name))

    def __len__(self) -> int:
        return len(self._files)

    def find(self, name: str) -> str:
        """Return the name of the matching file, or "" if there is none."""
        found = self._files.get(_lookup_key(name))
        files = (found or self._files.get(self._original_stem(name), "")).split("/")
        if files[1:] and name not in files:
            raise MissingOptionError(
                f"{self.folder}: {name} can be {' or '.join(files)}; "
                "write whole file names in the table"
            )
        return name if name in files else files[0]

    def _original_stem(self, cell: str) -> str:
        """Recover a stem that a spreadsheet has saved as a number: 0007 from 7, or 7 from 7.0."""
        if (number := exact_number(cell)) is None or number != int(number) or _is_rounded(cell):
            return ""
        whole = int(number)
        if is_stamp(str(whole)):
            near = self._stamps[bisect.bisect_left(self._stamps, whole - _ROUNDING) :][:2]
            near = [stamp for stamp in near if stamp <= whole + _ROUNDING]
            return str(near[0]) if len(near) == 1 else ""
        padded = (str(whole).zfill(width) for width in range(1, _STAMP_DIGITS))
        return next((stem for stem in padded if stem in self._files), "")


def _lookup_key(name: str) -> str:
    """Lower a name's case. One that is not UTF-8 is decoded as its table was, as Windows-1252."""
    text = name if readable(name) == name else os.fsencode(name).decode("cp1252", "replace")
    return text.lower()


def _one_of(table: Path, holding: list[Path]) -> Path:
    """Choose the table's own folder of images, or else the centre camera's or the only one."""
    if not holding or table.parent in holding:
        return table.parent
    by_name = {folder.name.lower(): folder for folder in holding}
    if "center" in by_name and by_name.keys() <= {"center", "left", "right"}:
        return by_name["center"]  # the steering is wrong for a side camera's view
    if holding[1:]:
        raise MissingOptionError(
            f"{table}: the images that it names are in several folders; choose with --images from "
            + ", ".join(folder.name for folder in holding)
        )
    return holding[0]


def is_stamp(name: str) -> bool:
    return len(name) == _STAMP_DIGITS and name.isascii() and name.isdigit()


def _is_rounded(cell: str) -> bool:
    if "e" not in cell.lower() or (number := exact_number(cell)) is None:
        return False
    return len(number.as_tuple().digits) < min(_FEWEST_DIGITS, number.adjusted() + 1)
