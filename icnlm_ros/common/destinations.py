"""Finding out before the work whether its result can be written.

Each check writes a small file and removes it, since permissions do not show a full disk, a
read-only mount or a server's rules. ``remedy`` ends the error's line.
"""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from icnlm_ros.errors import IcnlmError

OTHER_OUT = "choose another --out"


def check_folder(folder: Path, remedy: str = OTHER_OUT) -> None:
    """For a folder that files are added to. It need not exist yet."""
    with _explained(folder, remedy), _trial_file(folder.absolute()):
        pass


def check_file(path: Path, remedy: str = OTHER_OUT) -> None:
    """For ``atomic_file``."""
    if os.path.isdir(path):
        raise IcnlmError(f"{path}: is a folder, where a file is to be written; {remedy}")
    with _explained(path, remedy), _trial_file(path.absolute().parent, path.name):
        pass


def check_whole_folder(folder: Path, remedy: str = OTHER_OUT) -> None:
    """For ``atomic_folder``, which writes beside the folder and then takes its place."""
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


@contextmanager
def _trial_file(folder: Path, name: str = "") -> Iterator[Path]:
    """In the folder, or in its nearest parent that exists. It is named at least as long."""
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
