"""Reading arrays without pickle, and writing so that a kill never leaves half a result."""

import ctypes
import hashlib
import itertools
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, SetAsideError, one_line

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
_CHUNK = 2**20  # [bytes]


def read_arrays(path: Path) -> dict[str, Array]:
    """Every array of an .npz file."""
    if not path.is_file():
        raise IcnlmError(f"{path}: no such file; check the name")
    if not zipfile.is_zipfile(path):
        raise IcnlmError(f"{path}: not an .npz file; write it with numpy.savez")
    try:
        with np.load(path, allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise IcnlmError(f"{path}: not plain, whole arrays ({one_line(error)})") from error


def read_if_intact(stream: IO[bytes], sha256: str) -> bytes | None:
    """The rest of the stream if it has this digest. If not, it is never held in memory."""
    start, digest = stream.tell(), hashlib.sha256()
    while chunk := stream.read(_CHUNK):
        digest.update(chunk)
    stream.seek(start)
    return stream.read() if digest.hexdigest() == sha256 else None


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file atomically."""
    with atomic_file(path) as stream:
        np.savez(stream, **arrays)


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content replaces ``path`` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = path.with_name(f".{path.name}.{os.getpid()}.new")
    try:
        with staging.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """An empty folder that replaces ``path`` once the block has ended well."""
    path = path.resolve()
    staging = path.with_name(f".{path.name}.new")
    shutil.rmtree(staging, ignore_errors=True)  # left by a run that was killed
    staging.mkdir(parents=True)
    try:
        yield staging
        try:
            _move_into_place(staging, path)
        except OSError as error:
            spare = staging.rename(spare_name(path, "new"))
            raise SetAsideError(
                f"{path}: cannot be replaced ({error.strerror}); the result is at {spare}", spare
            ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def spare_name(path: Path, label: str, suffix: str = "") -> Path:
    """The first free one of ``<path>.<label>``, ``<path>.<label>-2``, ... before ``suffix``."""
    stem = os.path.realpath(path).removesuffix(suffix)
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (f"{stem}.{label}{number}{suffix}" for number in numbers)
    return Path(next(name for name in names if not os.path.lexists(name)))


def _move_into_place(staging: Path, path: Path) -> None:
    if not path.exists():
        staging.rename(path)
    elif not _exchange(staging, path):
        previous = path.with_name(f"{path.name}.previous-{os.getpid()}")
        path.rename(previous)
        staging.rename(path)
        shutil.rmtree(previous, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0
