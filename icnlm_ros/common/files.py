"""Reading arrays without pickle, and writing so that a kill never leaves half a result."""

import ctypes
import glob
import hashlib
import itertools
import os
import secrets
import shutil
import threading
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from icnlm_ros.common.locks import locked
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, SetAsideError, one_line

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
_CHUNK = 2**20  # [bytes]
_ONE_READER = threading.Lock()


def read_array(stream: IO[bytes]) -> Array:
    """Read one array in .npy format, in one thread at a time.

    NumPy parses the header with ``ast``. In Python 3.11 that can raise SystemError if a garbage
    collection hands over to another thread that parses too, and a healthy file would seem damaged.
    """
    with _ONE_READER:
        return np.lib.format.read_array(stream, allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    """Read all arrays of an .npz file, and refuse a damaged one."""
    if not path.is_file():
        raise IcnlmError(f"{path}: no such file; check the name")
    with path.open("rb") as stream:
        try:
            if zipfile.is_zipfile(stream):
                return _read_archive(stream)
        except Exception as error:  # zipfile, the decompressors and NumPy raise many types
            raise IcnlmError(f"{path}: not plain, whole arrays ({one_line(error)})") from error
    raise IcnlmError(f"{path}: not an .npz file; write it with numpy.savez")


def _read_archive(stream: IO[bytes]) -> dict[str, Array]:
    """Read each member to its end; numpy.load misses damage that shrinks or hides an array."""
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            with archive.open(member) as content:
                if member.filename.endswith(".npy"):
                    name = member.filename.removesuffix(".npy")
                    arrays[name] = read_array(content)
                    if content.read(1) or member.comment:  # zipfile checks the CRC at the end
                        raise ValueError(f"{name} is damaged")
    return arrays


def read_if_intact(stream: IO[bytes], sha256: str) -> bytes | None:
    """Return the rest of the stream if it has this digest, or else None without loading it."""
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
    """Yield a stream whose content replaces ``path`` if the block ends without an error."""
    with atomic_files([path]) as (stream,):
        yield stream


@contextmanager
def atomic_files(paths: Sequence[Path]) -> Iterator[list[IO[bytes]]]:
    """Yield a stream for each path, and replace none of the files until all are on the disk."""
    with ExitStack() as stack:
        stagings = [stack.enter_context(_staging(path, Path.touch)) for path in paths]
        streams: list[IO[bytes]] = [stack.enter_context(each.open("wb")) for each in stagings]
        yield streams
        for stream in streams:
            stream.flush()
            os.fsync(stream.fileno())
        for staging, path in zip(stagings, paths, strict=True):
            staging.replace(path)


@contextmanager
def atomic_folder(path: Path, replace: bool = True) -> Iterator[Path]:
    """Yield an empty folder that becomes ``path`` if the block ends without an error.

    If that fails, or a folder is in the way and ``replace`` is false, the result gets a spare name
    and SetAsideError is raised.
    """
    path = path.resolve()
    with _staging(path, Path.mkdir) as staging:
        yield staging
        for file in filter(Path.is_file, staging.iterdir()):
            if not file.is_symlink():
                with file.open("rb") as stream:
                    os.fsync(stream.fileno())
        try:
            if replace and path.exists():
                _replace_folder(staging, path)
            else:
                staging.rename(path)
        except OSError as error:
            spare = staging.rename(spare_name(path, "new"))
            raise SetAsideError(
                f"{path}: cannot be replaced ({error.strerror}); the result is at {spare}", spare
            ) from error


def remove(path: Path) -> None:
    """Remove a file or a folder, and ignore all errors."""
    with suppress(OSError):
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _staging(path: Path, create: Callable[[Path], None]) -> Iterator[Path]:
    """Yield a new hidden file or folder beside ``path``, which is locked and finally removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(path)
    with ExitStack() as stack:
        while True:
            create(staging := path.with_name(f".{path.name}.{secrets.token_hex(4)}.new"))
            with suppress(BlockingIOError, FileNotFoundError):  # another run's cleanup took it
                stack.enter_context(locked(staging))
                break
        stack.callback(remove, staging)
        yield staging


def _remove_abandoned(path: Path) -> None:
    """Remove the staging files and folders that killed runs have left for this result."""
    for staging in path.parent.glob(f".{glob.escape(path.name)}.{8 * '[0-9a-f]'}.new"):
        with suppress(OSError), locked(staging) as unused:
            if unused:
                remove(staging)


def spare_name(path: Path, label: str, suffix: str = "") -> Path:
    """Return the first unused name of ``<path>.<label>``, ``<path>.<label>-2`` and so on."""
    stem = os.path.realpath(path).removesuffix(suffix)
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (f"{stem}.{label}{number}{suffix}" for number in numbers)
    return Path(next(name for name in names if not os.path.lexists(name)))


def _replace_folder(staging: Path, path: Path) -> None:
    if not _exchange(staging, path):
        previous = path.with_name(f"{path.name}.previous-{os.getpid()}")
        path.rename(previous)
        staging.rename(path)
        shutil.rmtree(previous, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically. Return False if the kernel or the file system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0
