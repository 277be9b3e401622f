"""Finding the drives at the paths that a user names. A new format adds a function to READERS."""

import fnmatch
import logging
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from icnlm_ros.common.names import readable
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import counted, read_text, visible
from icnlm_ros.training.data.drives import comma2k19, donkey
from icnlm_ros.training.data.drives.bags import bag, side_by_side
from icnlm_ros.training.data.drives.drive import WHOLE_DRIVE, Drive
from icnlm_ros.training.data.drives.no_drive import why_no_drive
from icnlm_ros.training.data.drives.spans import merged, read_spans
from icnlm_ros.training.data.drives.tables import label_table, video_table

READERS = (comma2k19.find, bag.find, donkey.find, video_table.find, label_table.find)
_FILE_READERS = (comma2k19.find, bag.find, video_table.find_labelled)  # for files met in a search

_log = logging.getLogger(__name__)


def find_drives(paths: Sequence[Path], settings: SourceSettings) -> list[Drive]:
    """Find each drive at or below the paths once, with a unique name and its chosen stretches."""
    drives: list[Drive] = []
    visited: set[Path] = set()
    for path in paths:
        if not path.exists():
            raise IcnlmError(f"{path}: no such file or folder; name a drive or a folder of drives")
        known = path.resolve() in visited
        found = list(_search(path, settings, visited, named=True))
        earlier = (path.resolve() in drive.path.resolve().parents for drive in drives)
        if not (found or known or any(earlier)):
            raise IcnlmError(f"{path}: {why_no_drive(path)}")
        drives += found
    unique, names = [], Counter[str]()
    for drive in side_by_side.joined(drives):
        names[drive.name] += 1
        if names[drive.name] > 1 and isinstance(drive, comma2k19.Segment) and drive.has_route:
            _log.warning("%s is there twice; the copy in %s is left out", drive.name, drive.path)
            continue
        drive.name += f" ({names[drive.name]})" if names[drive.name] > 1 else ""
        unique.append(drive)
    return _with_stretches(unique, settings)


def _search(
    path: Path, settings: SourceSettings, visited: set[Path], named: bool
) -> Iterator[Drive]:
    """Search a path. A text file is a drive only if it is ``named`` or has images beside it."""
    if path.resolve() in visited:
        return
    visited.add(path.resolve())
    for find in READERS if named or path.is_dir() else _FILE_READERS:
        if drives := find(path, settings):
            yield from drives
            return
    for entry in visible(path) if path.is_dir() else []:
        if entry.exists():
            try:
                yield from _search(entry, settings, visited, named=False)
            except MissingOptionError:
                raise
            except (IcnlmError, OSError) as error:
                _log.warning("skipped %s", error)


def split_excluded(drives: list[Drive], entries: Sequence[str]) -> tuple[list[Drive], list[Drive]]:
    """Return the drives to use and those to exclude. A route's name matches all its segments."""
    patterns = []
    for entry in entries:
        listed = read_text(Path(entry)).split("\n") if os.path.isfile(entry) else [entry]
        patterns += [name for line in listed if (name := line.split("#")[0].strip(" \t\"',;"))]
    excluded: set[Drive] = set()
    for pattern in patterns:
        matches = _matching(drives, pattern)
        if not matches:
            _log.warning("--exclude %s matches no drive; `icnlm info DATA` lists them", pattern)
        excluded |= matches
    return [d for d in drives if d not in excluded], [d for d in drives if d in excluded]


def _with_stretches(drives: list[Drive], settings: SourceSettings) -> list[Drive]:
    """Set the stretches that each drive reads, and drop the drives that have none."""
    chosen = {drive: [] if settings.spans else [WHOLE_DRIVE] for drive in drives}
    spans = read_spans(Path(settings.spans)) if settings.spans else []
    keys = dict.fromkeys((span.drive, span.id) for span in spans)
    named = {key: _meant(drives, *key, str(settings.spans)) for key in keys}
    for name, start, end, fingerprint in spans:
        for drive in named[name, fingerprint]:
            chosen[drive].append((start, end))
    for drive, own in chosen.items():
        drive.stretches = merged(own, settings.start or 0.0, settings.end or math.inf)
    if not (kept := [drive for drive in drives if drive.stretches]):
        raise IcnlmError(
            f"{settings.spans}: has no stretch of these drives, such as {drives[0].name}; check "
            "its names, and --start and --end"
        )
    if unknown := [name for (name, _), matches in named.items() if not matches]:
        _log.warning("%s: no drive is called %s", settings.spans, " or ".join(unknown[:5]))
    if len(kept) < len(drives):
        _log.info(
            "%s has no stretch of %s", settings.spans, counted(len(drives) - len(kept), "drive")
        )
    return kept


def _meant(drives: list[Drive], name: str, fingerprint: str, file: str) -> set[Drive]:
    """Return the drives that a row of a spans file means. Its id counts before its name."""
    named = {drive for drive in drives if drive.name == name} or _matching(drives, name)
    twins = {f"{drive.name} (2)" for drive in named} & {drive.name for drive in drives}
    if not fingerprint and twins and "*" not in name:
        raise IcnlmError(f"{file}: several drives are called {name}; rename all but one")
    if not fingerprint:
        return named
    for candidates in (named, drives):
        if own := [drive for drive in candidates if drive.fingerprint == fingerprint]:
            return {own[0]}
    if named:
        raise IcnlmError(
            f"{file}: its rows for {name} are of another drive of that name, or the drive has "
            "changed; to use them all the same, empty their column id"
        )
    return set()


def _matching(drives: list[Drive], pattern: str) -> set[Drive]:
    parts = _comparable(pattern).replace("\\", "/").strip("/").split("/")
    name = "/".join(parts[-2:])
    forms = re.compile("|".join(map(fnmatch.translate, (name, f"{name}/*", f"{parts[-1]}/*"))))
    return {drive for drive in drives if forms.match(_comparable(drive.name))}


def _comparable(name: str) -> str:
    return unicodedata.normalize("NFKC", readable(name)).lower().replace("|", "_").rstrip(".")
