"""An entry of the cache: a folder that is made once, and checked before each use.

It lies at ``<what it holds>/<the state of its sources>``. A changed source thus gets a new entry,
which replaces the old one.
"""

import fcntl
import hashlib
import json
import logging
import os
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from icnlm_ros.common.files import atomic_folder, read_arrays, remove, write_arrays
from icnlm_ros.training.common.text import visible
from icnlm_ros.training.data.drives.drive import Drive

_CHECKSUMS, _LOCK = "checksums.json", "lock"
_CHUNK = 2**18  # [bytes]
_log = logging.getLogger(__name__)


def entry_of(drive: Drive, cache: Path, version: int, *recipe: object) -> Path:
    """Return the path of the entry that ``recipe`` makes from this drive's present files."""
    settings = asdict(drive.settings) | {"spans": drive.stretches}
    key = [str(drive.path.resolve()), drive.name, version, settings, *recipe]
    return cache / _digest(map(json.dumps, key)) / _digest(map(_state, drive.sources()))


def filled(entry: Path, write: Callable[[Path], None]) -> Path:
    """Return the entry, after letting ``write`` fill its folder if it is missing or damaged."""
    entry.parent.mkdir(parents=True, exist_ok=True)
    with (entry.parent / _LOCK).open("w") as lock:  # torchrun's processes share the cache
        fcntl.flock(lock, fcntl.LOCK_EX)
        if _is_intact(entry):
            return entry
        if entry.exists():
            _log.info("%s: this entry of the cache is damaged, and is made again", entry)
        for other in list(entry.parent.iterdir()):
            if other.name != _LOCK:
                remove(other)
        with atomic_folder(entry) as staging:
            write(staging)
            (staging / _CHECKSUMS).write_bytes(_checksums(staging, entry))
    return entry


def cached_arrays(
    name: str, compute: Callable[[], dict[str, Any]], drive: Drive, cache: Path | None, *key: Any
) -> dict[str, Any]:
    """Return ``compute()``, kept in the file ``name`` if there is a cache. See ``entry_of``."""
    if cache is None:
        return compute()
    entry = filled(entry_of(drive, cache, *key), lambda new: write_arrays(new / name, compute()))
    return read_arrays(entry / name)


def _is_intact(entry: Path) -> bool:
    with suppress(OSError), (entry / _CHECKSUMS).open("rb") as stored:
        return stored.read(_CHUNK) == _checksums(entry, entry)
    return False


def _checksums(folder: Path, entry: Path) -> bytes:
    """List the files' checksums with the entry's name, so that a misplaced entry is damage too."""
    files = {
        file.name: [file.stat().st_size, _crc32(file)]
        for file in visible(folder)
        if file.name != _CHECKSUMS and file.is_file()
    }
    return json.dumps({"entry": entry.parts[-2:], "files": files}).encode()


def _crc32(file: Path) -> int:
    """Return the CRC-32, which suffices against accidents and is much faster than SHA-256."""
    checksum = 0
    with file.open("rb", buffering=0) as stream:
        while chunk := stream.read(_CHUNK):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def _state(file: Path | str) -> str:
    with suppress(OSError, ValueError):  # a table may name a file that cannot exist
        status = os.stat(file)
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    return "missing"


def _digest(lines: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for line in lines:
        digest.update(f"{line}\n".encode())
    return digest.hexdigest()[:20]
