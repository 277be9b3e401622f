"""Drives as a stream of labelled pictures, for the player, the simulator and ``icnlm to-bag``."""

import itertools
import math
import queue
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.settings import Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.drives.bags.writer import steering_joints
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.conversion import DEFAULT_STEERING_RATIO
from icnlm_ros.training.data.frames.filters import skip_if_damaged
from icnlm_ros.training.data.frames.loading import choose_drives
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters, use_speed_topic
from icnlm_ros.training.data.survey.lenses import known_lens

_READ_AHEAD = 16  # frames
GAP_BETWEEN_DRIVES = 0.05  # [s]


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
    has_speed: bool = False  # whether its drive logs one; ``speed`` is NaN in a gap
    lens: Lens | None = None  # only the player's shots have one

    def joints(self) -> tuple[list[str], list[float]]:
        return steering_joints(self.wheel_angle, self.steering_ratio)


def shots(drives: Sequence[Drive]) -> Iterator[Shot]:
    """Yield every frame of every drive. A damaged drive is named and skipped."""
    skipped = dict[str, str]()
    for drive in drives:
        with skip_if_damaged(drive, skipped):
            yield from _shots_of(drive)
        for note in drive.notes:
            notes.warn(f"{drive.name}: {note}")
    notes.skip_drives(skipped, len(drives) - len(skipped))


def _shots_of(drive: Drive) -> Iterator[Shot]:
    log = drive.log_if_any()
    ratio = log.vehicle.steering_ratio
    if log.vehicle.measures_tire and ratio is None:
        ratio = DEFAULT_STEERING_RATIO
        drive.note(f"no steering ratio is stated, so {ratio:g} is used (--steering-ratio)")
    previous, has_speed = None, log.has_speed
    for stamp, picture in drive.frames():
        yield Shot(
            drive=drive,
            first=previous is None,
            stamp=stamp,
            offset=(stamp - drive.began) / NANOSECONDS,
            gap=GAP_BETWEEN_DRIVES if previous is None else max(stamp - previous, 0) / NANOSECONDS,
            rgb=picture.rgb() if isinstance(picture, Frame) else None,
            wheel_angle=float(log.steering.at(stamp)) * log.vehicle.to_wheel(ratio or 1.0),
            speed=float(log.speed.at(stamp)) if log.speed else math.nan,
            steering_ratio=ratio,
            has_speed=has_speed,
        )
        previous = stamp


def read_ahead(
    data: Path, config: str, loop: bool, parameters: VehicleParameters | None = None
) -> Generator[Shot, None, None]:
    """Return the player's shots, prefetched so that opening a drive does not stall the camera."""
    settings = Settings().updated(**(read_config(Path(config)) if config else {}))
    drives = choose_drives([data], settings)
    use_speed_topic(drives, parameters)
    laps = itertools.repeat(drives) if loop else [drives]
    lens = known_lens(settings, drives)
    return prefetched(shot._replace(lens=lens) for lap in laps for shot in shots(lap))


def prefetched(source: Iterator[Shot]) -> Generator[Shot, None, None]:
    """Yield the same shots, decoded on a thread that stays a few ahead."""
    ready: queue.Queue[Shot | Exception | None] = queue.Queue(_READ_AHEAD)
    stop = threading.Event()

    def decode() -> None:
        try:
            for shot in source:
                ready.put(shot)
                if stop.is_set():
                    return
            ready.put(None)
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
