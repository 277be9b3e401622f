"""Drives decoded once into memory-mapped files."""

import functools
import json
import os
import resource
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.intake import FrameIntake, Sample
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.files import read_arrays, write_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.prediction import BadFrameError, FrameStatus
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import one_opencv_thread, thread_pool
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.signal import Vehicle
from icnlm_ros.training.data.frames.cache_entry import entry_of, filled
from icnlm_ros.training.data.frames.filters import skip_if_damaged
from icnlm_ros.training.data.frames.previews import PreviewWriter, read_previews

_VERSION = 26  # of the entries; raise it when their content would change


def default_cache() -> Path:
    """Return ``$ICNLM_CACHE``, or ``icnlm_ros`` in the user's cache folder."""
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ICNLM_CACHE") or base / "icnlm_ros")


@dataclass(frozen=True, eq=False)
class CachedDrive:
    """A decoded drive, with one item for each frame. One that ``every`` skips is UNKNOWN."""

    name: str
    route: str
    rendered: bool
    folder: Path
    preprocessing: Preprocessing
    vehicle: Vehicle
    notes: list[str]
    missing_frames: int
    began: int  # the stamp of the drive's first frame, which need not be among these
    stamps: Array
    status: Array
    angles: Array  # degrees, of the wheel or the tire as ``vehicle`` says; NaN without a label
    speeds: Array
    engaged: Array  # whether a controller steers
    takeovers: Array  # whether the driver has just taken the wheel from a controller
    still_times: Array  # as in a Sample
    preview_sizes: Array
    rows: Array  # into images and statistics, where the status is OK

    @property
    def images(self) -> Array:
        return _mapped(self.folder / "images", self.preprocessing.shape)

    @property
    def statistics(self) -> tuple[Array, Array]:
        """Each good frame's glance, and the image statistics that it is judged by."""
        glance, whole = image_statistics.READ.stop, image_statistics.LENGTH
        both = np.fromfile(self.folder / "views", np.float32).reshape(-1, glance + whole)
        return both[:, :glance], both[:, glance:]

    def previews(self, wanted: Iterable[int]) -> dict[int, bytes]:
        """Return a small JPEG of each wanted frame, or of one within a quarter of a second."""
        return read_previews(self.folder / "previews", self.preview_sizes, self.status, wanted)

    def samples(self) -> Callable[[int], Sample]:
        """Return a function from a frame's index to its sample, or that of the last good one."""
        images, (glances, image_stats), rows = self.images, self.statistics, self.rows.clip(0)
        return lambda index: Sample(
            images[rows[index]],
            glances[rows[index]],
            image_stats[rows[index]],
            float(self.still_times[index]),
        )


def _most_open_maps() -> int:
    """Raise the limit on open files, since each map holds one, and comma2k19 has 2,019 drives."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < soft < 8192:
        soft = 8192 if hard == resource.RLIM_INFINITY else min(hard, 8192)
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    return min(abs(soft), 8192) // 2


@functools.lru_cache(maxsize=_most_open_maps())
def _mapped(path: Path, shape: tuple[int, ...]) -> Array:
    return np.asarray(np.memmap(path, np.uint8, "r")).reshape(-1, *shape)


def fill_cache(
    drives: Sequence[Drive], preprocessing: Preprocessing, every: int, cache: Path
) -> tuple[list[CachedDrive], dict[str, str]]:
    """Cache the drives. Return those that could be read, and the reason for each other one."""
    cache.mkdir(parents=True, exist_ok=True)
    cached, skipped = [], dict[str, str]()
    stop = threading.Event()
    # Threads suffice: decoding and resizing release the interpreter.
    with one_opencv_thread(), thread_pool() as pool:
        jobs = [pool.submit(_entry, drive, preprocessing, every, cache, stop) for drive in drives]
        try:
            for drive, job in zip(progress(drives, "decoding", "drives"), jobs, strict=True):
                with skip_if_damaged(drive, skipped):
                    cached.append(job.result())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return cached, skipped


def _entry(
    drive: Drive, preprocessing: Preprocessing, every: int, cache: Path, stop: threading.Event
) -> CachedDrive:
    def write(folder: Path) -> None:
        _mapped.cache_clear()  # it may hold the damaged file that this one replaces
        _decode(drive, FrameIntake(preprocessing), every, folder, stop)

    folder = filled(entry_of(drive, cache, _VERSION, asdict(preprocessing), every), write)
    facts = json.loads((folder / "drive.json").read_bytes())
    arrays = read_arrays(folder / "frames.npz")
    good = arrays["status"] == FrameStatus.OK
    return CachedDrive(
        name=drive.name,
        route=drive.route,
        rendered=drive.rendered,
        folder=folder,
        preprocessing=preprocessing,
        vehicle=Vehicle(*facts["vehicle"]),
        notes=facts["notes"],
        missing_frames=facts["missing"],
        began=facts["began"],
        rows=np.cumsum(good, dtype=np.int32) - 1,
        **arrays,
    )


def _decode(
    drive: Drive, intake: FrameIntake, every: int, folder: Path, stop: threading.Event
) -> None:
    log = drive.log_if_any()
    stamps, statuses, still_times = [], [], []
    with (
        (folder / "images").open("wb") as images,
        (folder / "views").open("wb") as image_stats,
        (folder / "previews").open("wb") as pictures,
    ):
        previews = PreviewWriter(pictures)
        for index, (stamp, picture) in enumerate(drive.unread_frames()):
            if stop.is_set():
                raise InterruptedError
            status, still_time = FrameStatus.UNKNOWN, 0.0
            if index % every == 0:
                try:
                    if isinstance(picture, BadFrameError):
                        raise picture
                    sample = intake.accept(picture, stamp)
                    still_time = intake.check_health()
                except BadFrameError as error:
                    status = error.status
                    if status not in statuses and status >= FrameStatus.UNDECODABLE:
                        drive.note(f"frame {index}: {error}")
                else:
                    status = FrameStatus.OK
                    images.write(sample.image.tobytes())
                    image_stats.write(sample.glance.tobytes() + sample.image_stats.tobytes())
            elif not isinstance(picture, BadFrameError):
                intake.pass_over(picture, stamp)
            previews.add(picture, stamp, status)
            stamps.append(stamp)
            statuses.append(status)
            still_times.append(still_time)
    arrays = {
        "stamps": np.array(stamps, np.int64),
        "status": np.array(statuses, np.uint8),
        "still_times": np.array(still_times),
        "preview_sizes": np.array(previews.sizes, np.int32),
        "angles": log.steering.at(stamps),
        "engaged": log.is_engaged(stamps),
        "takeovers": log.in_takeover(stamps),
        "speeds": log.speed.at(stamps) if log.speed else np.full(len(stamps), np.nan),
    }
    write_arrays(folder / "frames.npz", arrays)
    facts = {
        "vehicle": log.vehicle,
        "notes": drive.notes,
        "missing": drive.missing_frames,
        "began": int(drive.began),
    }
    (folder / "drive.json").write_bytes(json.dumps(facts).encode())
