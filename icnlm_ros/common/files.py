"""Reading arrays without pickle, and writing so that a kill never leaves half a result."""

import ctypes
import glob
import hashlib
import itertools
import os
import secrets
import shutil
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


def read_arrays(path: Path) -> dict[str, Array]:
    """Every array of an .npz file."""
    if not path.is_file():
        raise IcnlmError(f"{path}: no such file; check the name")
    with path.open("rb") as stream:
        try:
            if zipfile.is_zipfile(stream):
                return _read_archive(stream)
        except Exception as error:  # of the zip reader, a decompressor or NumPy's header parser
            raise IcnlmError(f"{path}: not plain, whole arrays ({one_line(error)})") from error
    raise IcnlmError(f"{path}: not an .npz file; write it with numpy.savez")


def _read_archive(stream: IO[bytes]) -> dict[str, Array]:
    """numpy.load would miss damage that shrinks an array, or that hides the later ones."""
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            with archive.open(member) as content:
                if member.filename.endswith(".npy"):
                    name = member.filename.removesuffix(".npy")
                    arrays[name] = np.lib.format.read_array(content, allow_pickle=False)
                    if content.read(1) or member.comment:  # its CRC is checked only at its end
                        raise ValueError(f"{name} is damaged")
    return arrays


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
    with atomic_files([path]) as (stream,):
        yield stream


@contextmanager
def atomic_files(paths: Sequence[Path]) -> Iterator[list[IO[bytes]]]:
    """The same for files that belong together. None is replaced until all are on the disk."""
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
    """An empty folder that becomes ``path`` once the block has ended well.

    If it cannot, or another is there that it may not ``replace``, it is set aside.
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
    """A file or a folder, as far as it is there and can be removed."""
    with suppress(OSError):
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _staging(path: Path, create: Callable[[Path], None]) -> Iterator[Path]:
    """A hidden place beside ``path`` that no other writer shares. It is locked while in use."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(path)
    with ExitStack() as stack:
        while True:
            create(staging := path.with_name(f".{path.name}.{secrets.token_hex(4)}.new"))
            with suppress(BlockingIOError, FileNotFoundError):  # it was taken for abandoned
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
    """The first free one of ``<path>.<label>``, ``<path>.<label>-2``, ... before ``suffix``."""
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
    """Swap two folders in one step. False where the system or the file system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0
