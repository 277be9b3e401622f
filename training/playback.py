"""Drives as a stream of labelled pictures, for the player and for ``icnlm to-bag``."""

import logging
import math
import queue
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import cv2

from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.files import atomic_folder
from icnlm_ros.images import Frame
from icnlm_ros.training.config import read_config
from icnlm_ros.training.dataset import Account, choose_drives
from icnlm_ros.training.drives.bag import DISTRIBUTION_TYPE
from icnlm_ros.training.drives.bag_writer import BagWriter, steering_joints
from icnlm_ros.training.drives.drive import DEFAULT_STEERING_RATIO, Drive, MissingOptionError
from icnlm_ros.training.progress import progress
from icnlm_ros.training.settings import Settings
from icnlm_ros.units import NANOSECONDS, Array

_READ_AHEAD = 16  # frames
_GAP_BETWEEN_DRIVES = 0.05  # [s]
_PREVIEW_WIDTH = 256  # [px]
_log = logging.getLogger(__name__)


class Shot(NamedTuple):
    """One frame of a drive."""

    drive: Drive
    first: bool  # of its drive
    stamp: int
    offset: float  # [s] since the drive began
    gap: float  # [s] since the frame before
    rgb: Array | None  # None if it cannot be decoded
    wheel_angle: float  # [deg], NaN without a label
    speed: float
    steering_ratio: float | None

    def joints(self) -> tuple[list[str], list[float]]:
        return steering_joints(self.wheel_angle, self.steering_ratio)


def shots(drives: Sequence[Drive]) -> Iterator[Shot]:
    """Every frame of every drive. A damaged drive is named and skipped."""
    skipped = {}
    for drive in drives:
        try:
            yield from _shots_of(drive)
        except MissingOptionError:
            raise
        except IcnlmError as error:
            skipped[drive.name] = drive.explain(error)
        for note in drive.notes:
            _log.warning("%s: %s", drive.name, note)
    Account().skip(skipped, len(drives) - len(skipped))


def _shots_of(drive: Drive) -> Iterator[Shot]:
    log = drive.log()
    ratio = log.vehicle.steering_ratio
    if log.vehicle.measures_tire and ratio is None:
        ratio = DEFAULT_STEERING_RATIO
        drive.note(f"no steering ratio is stated, so {ratio:g} is used (--steering-ratio)")
    start = previous = None
    for stamp, picture in drive.frames():
        start = stamp if start is None else start
        yield Shot(
            drive=drive,
            first=previous is None,
            stamp=stamp,
            offset=(stamp - start) / NANOSECONDS,
            gap=_GAP_BETWEEN_DRIVES if previous is None else max(stamp - previous, 0) / NANOSECONDS,
            rgb=picture.rgb() if isinstance(picture, Frame) else None,
            wheel_angle=float(log.steering.at(stamp)) * log.vehicle.to_wheel(ratio or 1.0),
            speed=float(log.speed.at(stamp)) if log.speed else math.nan,
            steering_ratio=ratio,
        )
        previous = stamp


def read_ahead(data: Path, config: str, loop: bool) -> Generator[Shot, None, None]:
    """The shots, decoded on a thread so that opening the next drive does not stall the camera."""
    settings = Settings().updated(**(read_config(Path(config)) if config else {}))
    drives = choose_drives([data], settings, Account())
    ready: queue.Queue[Shot | Exception | None] = queue.Queue(_READ_AHEAD)
    stop = threading.Event()

    def decode() -> None:
        try:
            while True:
                for shot in shots(drives):
                    ready.put(shot)
                    if stop.is_set():
                        return
                if not loop:
                    ready.put(None)
                    return
        except Exception as error:
            ready.put(error)

    thread = threading.Thread(target=decode, daemon=True)
    thread.start()
    try:
        while (item := ready.get()) is not None:
            if isinstance(item, Exception):
                raise IcnlmError(one_line(item)) from item
            yield item
    finally:
        stop.set()
        while thread.is_alive():
            with suppress(queue.Empty):
                ready.get(timeout=0.05)


def write_bag(drives: Sequence[Drive], out: Path, image_format: str) -> int:
    """One bag of all drives; returns its number of frames.

    Stamps are kept, but a drive that does not follow on from the one before is moved to do so.
    """
    if out.exists():
        raise IcnlmError(f"{out}: exists already; remove it or choose another --out")
    count = shift = last = 0
    with atomic_folder(out) as staging:
        writer = None
        for shot in progress(shots(drives), "writing", "frames"):
            if writer is None:
                ratio = shot.steering_ratio
                rendered = any(drive.rendered for drive in drives)
                writer = BagWriter(staging / out.name, ratio, rendered)
            elif shot.first and not 0 < shot.stamp + shift - last <= NANOSECONDS:
                shift = last + round(_GAP_BETWEEN_DRIVES * NANOSECONDS) - shot.stamp
            last = shot.stamp + shift
            to_bag_car = ratio / shot.steering_ratio if ratio and shot.steering_ratio else 1.0
            writer.write_labels(last, shot.wheel_angle * to_bag_car, shot.speed)
            writer.write_image(last, shot.rgb, image_format)
            count += 1
        if writer is None:
            raise IcnlmError(f"{drives[0].path}: has no frames")
        writer.close()
        for file in list((staging / out.name).iterdir()):  # its files are named after the folder
            file.rename(staging / file.name)
        (staging / out.name).rmdir()
    return count


class Recorder:
    """What the nodes publish in a replay: a bag for each drive, with labels and small pictures."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise IcnlmError(f"{folder}: cannot record there ({error.strerror})") from error
        self._folder = folder
        self._drives = 0
        self._writer: BagWriter | None = None
        self._last: Shot | None = None

    def add_shot(self, shot: Shot) -> None:
        if shot is self._last:  # sent again
            return
        if shot.first or self._writer is None:
            self.close()
            folder, drive = self._folder / str(self._drives), shot.drive
            self._writer = BagWriter(folder, shot.steering_ratio, drive.rendered, drive.name)
            self._drives += 1
        self._last = shot
        self._writer.write_labels(shot.stamp, shot.wheel_angle, shot.speed)
        if shot.rgb is not None:
            scale = min(_PREVIEW_WIDTH / shot.rgb.shape[1], 1.0)
            preview = cv2.resize(shot.rgb, None, fx=scale, fy=scale)
            self._writer.write_image(shot.stamp, preview, "jpeg")

    def add_distribution(self, stamp: int, data: bytes) -> None:
        if self._writer is not None:
            self._writer.write_serialized("steering_distribution", DISTRIBUTION_TYPE, stamp, data)

    def add_handover(self, data: bytes) -> None:
        if self._writer is not None and self._last is not None:
            kind = "icnlm_ros/msg/HandoverRequest"
            self._writer.write_serialized("handover_request", kind, self._last.stamp, data)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._writer = None
