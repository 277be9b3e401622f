"""Locks on files and folders. A lock ends with its process, even if that is killed."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Lock an existing path and yield True, or yield False on a file system without locks.

    Raises BlockingIOError if the path is in use, and FileNotFoundError if it has been removed.
    """
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        descriptor = os.open(path, flags | os.O_RDWR)  # NFS locks only what is open for writing
    except (IsADirectoryError, PermissionError):
        descriptor = os.open(path, flags)
    try:
        yield _lock(descriptor, path)
    finally:
        os.close(descriptor)


def _lock(descriptor: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    if not os.path.samestat(os.fstat(descriptor), path.lstat()):
        raise FileNotFoundError(path)  # its last holder removed it, and this is a new one
    return True


@contextmanager
def lock_file(path: Path) -> Iterator[None]:
    """Create and hold a lock file. Raise BlockingIOError if it is in use.

    The file is removed afterwards, and so are the folders that were made for it, if they are empty.
    """
    made = [folder for folder in path.parents if not folder.exists()]
    with ExitStack() as stack:
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):  # its last holder has just removed it
                with suppress(FileExistsError):
                    path.touch(exist_ok=False)
                stack.enter_context(locked(path))
                break
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
                for folder in made:
                    folder.rmdir()
