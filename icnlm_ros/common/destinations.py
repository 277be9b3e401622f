"""Checks, before a command starts its work, that its result can be written.

Each check writes a small file and removes it, since permissions do not show a full disk, a
read-only mount or a server's rules. ``remedy`` is the advice at the end of the error message.
"""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from icnlm_ros.common.locks import lock_file
from icnlm_ros.errors import IcnlmError

OTHER_OUT = "choose another --out"


def check_folder(folder: Path, remedy: str = OTHER_OUT) -> None:
    """Check that files can be added to a folder, which need not exist yet."""
    with _explained(folder, remedy), _trial_file(folder.absolute()):
        pass


def check_file(path: Path, remedy: str = OTHER_OUT) -> None:
    """Check that ``atomic_file`` can write this path."""
    if os.path.isdir(path):
        raise IcnlmError(f"{path}: is a folder, where a file is to be written; {remedy}")
    with _explained(path, remedy), _trial_file(path.absolute().parent, path.name):
        pass


def check_whole_folder(folder: Path, remedy: str = OTHER_OUT) -> None:
    """Check that ``atomic_folder`` can write beside this folder and then replace it."""
    real = Path(os.path.realpath(folder))
    with _explained(folder, remedy), _trial_file(real.parent, real.name) as beside:
        if not os.path.lexists(real):
            return
        with _trial_file(real) as inside:
            try:
                inside.replace(beside)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                raise IcnlmError(
                    f"{folder}: is a mount point, which cannot be replaced; name a folder inside it"
                ) from error


def check_new_folder(folder: Path) -> None:
    """Check that a folder does not exist yet and can be written."""
    if os.path.lexists(folder):
        raise IcnlmError(f"{folder}: exists already; remove it or {OTHER_OUT}")
    check_whole_folder(folder)


@contextmanager
def reserved(path: Path, option: str) -> Iterator[None]:
    """Refuse any other command that writes to this path until the block ends."""
    real, remedy = Path(os.path.realpath(path)), f"choose another {option}"
    with ExitStack() as stack:
        with _explained(path, remedy):
            try:
                stack.enter_context(lock_file(real.with_name(f".{real.name}.lock")))
            except BlockingIOError as error:
                raise IcnlmError(
                    f"{path}: another icnlm command is writing it; wait for that, or {remedy}"
                ) from error
        yield


@contextmanager
def _trial_file(folder: Path, name: str = "") -> Iterator[Path]:
    """Write a file, named after ``name``, in the folder or else its nearest existing parent."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise OSError(errno.ENOTDIR, "a file is in the way")
    descriptor, trial = tempfile.mkstemp(".new", f".{name}.", nearest)
    try:
        with open(descriptor, "wb") as stream:
            stream.write(b"\0")
        yield Path(trial)
    finally:
        Path(trial).unlink(missing_ok=True)


@contextmanager
def _explained(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise IcnlmError(f"{path}: cannot be written ({error.strerror}); {remedy}") from error
