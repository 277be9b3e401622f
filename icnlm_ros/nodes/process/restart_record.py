"""The file that carries a handover request across a restart of the supervisor."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import Cause

_MEMORY_FOLDER = "/dev/shm"  # writing there never waits for a disk, and a reboot empties it
_SIZE = 256  # [bytes] each write is padded to this, so that it replaces the last one


class RestartRecord:
    """A small file that exists from a supervisor's first decision until its orderly end.

    If a request stands at that end, the file stays, so that no restart ends a request.
    """

    def __init__(self, folder: str, domain: int, node: str) -> None:
        name = f"icnlm_ros_{os.getuid()}_{domain}{quote(node.replace('/', '.'))}"
        for place in [folder] if folder else [_MEMORY_FOLDER, os.environ.get("TMPDIR", "/tmp")]:
            self._path = Path(place).expanduser() / name
            try:
                self._file = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
                self.inherited = self._read()
                self._write(self.inherited)  # reserves the space, so that no later write fails
                return
            except OSError as error:
                reason = error.strerror
        raise IcnlmError(
            f"{self._path}: cannot keep a request there for a restart ({reason}); "
            "set state_folder to a folder that can be written"
        )

    def note(self, causes: Iterable[Cause]) -> None:
        """Record that the supervisor is running, with the causes of its request, if any."""
        if (listed := list(causes)) != self._causes:
            self._write(listed)

    def close(self) -> None:
        """Remove the file at an orderly end, unless a request stands."""
        if not self._causes:
            self._path.unlink(missing_ok=True)
        os.close(self._file)

    def _read(self) -> list[Cause] | None:
        """Return the last supervisor's causes: [] if it died while nominal, None with no record."""
        if not (content := os.pread(self._file, _SIZE, 0)):
            return None
        try:
            causes = json.loads(content)
            return None if causes is None else list(map(Cause, causes))
        except (TypeError, ValueError):
            return []  # a damaged file may have held a request

    def _write(self, causes: list[Cause] | None) -> None:
        self._causes: list[Cause] | None = causes
        os.pwrite(self._file, json.dumps(causes).ljust(_SIZE).encode(), 0)
