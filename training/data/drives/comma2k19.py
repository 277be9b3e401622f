"""comma2k19's layout, ``Chunk_N/<dongle>|<start time>/<segment>/``, in a folder or a zip."""

import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from icnlm_ros.common.files import read_array
from icnlm_ros.common.steering import Convention
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import DamageError, IcnlmError, one_line
from icnlm_ros.settings import CarSettings, SourceSettings
from icnlm_ros.training.common.text import natural_order
from icnlm_ros.training.data.drives.drive import Drive, Unread
from icnlm_ros.training.data.drives.signals.signal import Found, Raw, Signal
from icnlm_ros.training.data.drives.video.raw_hevc import decode_hevc

VIDEO = "video.hevc"
FRAME_TIMES = "global_pose/frame_times"
STEERING = "processed_log/CAN/steering_angle"
SPEED = "processed_log/CAN/speed"
RENDERED_DONGLE = "rendered"
STEERING_RATIOS = {
    "b0c9d2329ad1606b": 16.88,  # Toyota RAV4
    "99c94dc769b5d96e": 15.38,  # Honda Civic
    "udacity": 14.8,  # Lincoln MKZ
    RENDERED_DONGLE: 15.0,
}
# The focal length is from comma2k19's utils/camera.py, the height from openpilot's calibration
# and the wheelbases from opendbc. The horizon is where the poses of two RAV4 segments point.
_EON = CarSettings(camera_height=1.22, horizon=0.44, focal_length=910 / 1164)
CARS = {
    "b0c9d2329ad1606b": replace(_EON, wheelbase=2.65),
    "99c94dc769b5d96e": replace(_EON, wheelbase=2.70),
}
_ROAD_CROP = (0.43, 0.72, 0.0, 1.0)  # from just above the horizon to the bonnet

MAX_ARCHIVE_MEMBERS = 100_000
MAX_ARRAY_BYTES = 64 * 2**20
MAX_VIDEO_BYTES = 4 * 2**30


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """Return the segment that this folder is, or the segments in this zip."""
    if path.is_dir():
        is_segment = (path / VIDEO).exists() or (path / FRAME_TIMES).exists()
        return [Segment(path, None, settings)] if is_segment else []
    if path.suffix.lower() != ".zip":
        return []
    with _open_archive(path) as archive:
        folders = {
            member.removesuffix(marker)
            for member in archive.namelist()
            for marker in (VIDEO, FRAME_TIMES)
            if f"/{member}".endswith(f"/{marker}") and not member.startswith("__MACOSX")
        }
    return [Segment(path, folder, settings) for folder in sorted(folders, key=natural_order)]


class Segment(Drive):
    """One minute of a route. Members of a zip are read in place, never extracted."""

    kind = "comma2k19"

    def __init__(self, path: Path, member: str | None, settings: SourceSettings) -> None:
        folder = path.absolute() if member is None else PurePosixPath(path.stem, member)
        super().__init__("/".join(folder.parts[-2:]), path, settings)
        self._member = member
        self._dongle = re.split("[_/]", self.name)[0]
        self.rendered = self._dongle == RENDERED_DONGLE
        # A dongle and a start time name one recording, wherever it lies.
        self.has_route = re.match(r"[0-9a-f]{16}_\d{4}-", self.name) is not None
        if self.has_route:  # its name is unique, and the same in a zip
            self.fingerprint = ""
        self.road_crop = _ROAD_CROP if self.has_route else None
        self.car = CARS.get(self._dongle, CarSettings())

    @property
    def route(self) -> str:
        return self.name.partition("/")[0]

    def sources(self) -> list[Path]:
        if self._member is not None:
            return [self.path]
        signals = [f"{signal}/{part}" for signal in (STEERING, SPEED) for part in ("t", "value")]
        return [self.path / name for name in (VIDEO, FRAME_TIMES, *signals)]

    def signals(self) -> Found:
        try:
            speed = self._signal(SPEED)
        except IcnlmError:
            speed = None  # only --min-speed needs it, and that reports its absence
        stated = Convention("wheel-deg", "left", None, STEERING_RATIOS.get(self._dongle))
        return Found(self._signal(STEERING), stated, speed)

    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        stamps = self._stamps(FRAME_TIMES).tolist()
        if not stamps or any(a >= b for a, b in itertools.pairwise(stamps)):
            raise DamageError(f"{FRAME_TIMES} is empty or does not increase")
        count = 0
        with self._open(VIDEO, MAX_VIDEO_BYTES) as video:
            for frame in decode_hevc(video, len(stamps)):
                if count == len(stamps):
                    self.note(f"the video goes on after its {count} timestamps; the rest is unused")
                    break
                yield stamps[count], frame
                count += 1
        self.missing_frames = len(stamps) - count
        if self.missing_frames:
            self.note(f"only the first {count} of {len(stamps)} frames could be decoded")

    def frame_count(self) -> int:
        try:
            return len(self._array(FRAME_TIMES))
        except IcnlmError:
            return 0

    def _signal(self, name: str) -> Raw:
        stamps, values = self._stamps(f"{name}/t"), self._array(f"{name}/value")
        if len(stamps) != len(values):
            raise DamageError(f"{name} has {len(stamps)} times for {len(values)} values")
        return Raw(name, Signal(stamps, values))

    def _stamps(self, name: str) -> Array:
        seconds = self._array(name)
        if not np.all((seconds >= 0) & (seconds < 2**31)):
            raise DamageError(f"{name} does not hold times in seconds")
        whole = np.floor(seconds)
        fraction = np.round((seconds - whole) * NANOSECONDS)
        return whole.astype(np.int64) * NANOSECONDS + fraction.astype(np.int64)

    def _array(self, name: str) -> Array:
        with self._open(name, MAX_ARRAY_BYTES) as stream:
            data = io.BytesIO(stream.read())
        try:
            return read_array(data).astype(np.float64).ravel()
        except Exception as error:  # a damaged header can raise almost any exception
            raise DamageError(f"{name} is not a plain NumPy array ({one_line(error)})") from error

    @contextmanager
    def _open(self, name: str, max_bytes: int) -> Iterator[IO[bytes]]:
        def check(size: int) -> None:
            if size > max_bytes:
                raise DamageError(f"{name} is larger than the limit of {max_bytes // 2**20} MiB")

        try:
            if self._member is None:
                check((self.path / name).stat().st_size)
                with (self.path / name).open("rb") as file:
                    yield file
            else:
                with _open_archive(self.path) as archive:
                    check(archive.getinfo(self._member + name).file_size)
                    with archive.open(self._member + name) as member:
                        yield member
        except (FileNotFoundError, KeyError) as error:
            raise DamageError(f"{name} is missing") from error
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise DamageError(f"{name} cannot be read ({one_line(error)})") from error


def _open_archive(path: Path) -> zipfile.ZipFile:
    try:
        with path.open("rb") as file:  # ZipFile lists all members, so check their count first
            file.seek(max(path.stat().st_size - 2**17, 0))
            _, found, record = file.read().rpartition(b"PK\x06\x06")
        is_zip64 = found and record[52:56] == b"PK\x06\x07"
        if is_zip64 and int.from_bytes(record[28:36], "little") > MAX_ARCHIVE_MEMBERS:
            raise IcnlmError(
                f"{path}: more members than the limit of {MAX_ARCHIVE_MEMBERS:,}; unpack it"
            )
        return zipfile.ZipFile(path)
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise DamageError(f"{path}: not a whole zip ({one_line(error)})") from error
