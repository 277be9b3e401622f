"""Describing drives for ``icnlm info``, from their signals and their first frame."""

from collections import defaultdict

import numpy as np

from icnlm_ros.camera.frame import Frame
from icnlm_ros.common.units import NANOSECONDS, degrees_of
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.training.data.drives.bags.bag import Bag
from icnlm_ros.training.data.drives.drive import WHOLE_DRIVE, Drive
from icnlm_ros.training.data.drives.recordings import recordings
from icnlm_ros.training.data.drives.signals.signal import Log


def describe_recordings(spans: dict[Drive, tuple[int, int]]) -> list[str]:
    """Write a line for each recording whose drives are joined by their times, not their names."""
    parts = defaultdict(list)
    numbers = recordings([drive.route for drive in spans], list(spans.values()))
    for drive, number in zip(spans, numbers, strict=True):
        parts[number].append(drive)
    return [
        f"{', '.join(drive.name for drive in own)} follow on in time, and count as one recording"
        for own in parts.values()
        if len({drive.route for drive in own}) > 1
    ]


def describe_drive(drive: Drive) -> tuple[str, tuple[int, int] | None]:
    """Return a drive's description, and the first and last stamp of its steering.

    Unreadable signals raise an error, but a missing option is only mentioned.
    """
    lines = [f"{drive.name}: {drive.kind}{', rendered' if drive.rendered else ''}"]
    if drive.stretches != (WHOLE_DRIVE,):
        parts = (
            f"{start:g} to {end:g}".replace("inf", "the end") for start, end in drive.stretches
        )
        lines.append(f"its frames are read at these seconds: {', '.join(parts)}")
    span = None
    try:
        log = drive.log()
        lines += _signals(log)
        if len(stamps := log.steering.stamps):
            span = int(stamps[0]), int(stamps[-1])
    except MissingOptionError as error:
        lines.append(f"steering: {error}")
    try:
        picture = next((picture for _, picture in drive.frames()), "there are none")
        size = f"{picture.width}x{picture.height}" if isinstance(picture, Frame) else picture
        lines.append(f"frames: {size}")
        if lens := drive.lens():
            lines.append(f"lens, from {lens[1]}: {lens[0]}")
    except IcnlmError as error:
        lines.append(f"frames: {error}")
    if isinstance(drive, Bag):
        lines += [f"topic {name}: {topic.type}" for name, topic in drive.storage.topics.items()]
    return "\n  ".join([*lines, *(f"note: {note}" for note in drive.notes)]), span


def _signals(log: Log) -> list[str]:
    angles = log.steering.values[np.isfinite(log.steering.values)]
    if not len(angles):
        return ["steering: no samples"]
    ratio = log.vehicle.steering_ratio
    lines = [
        f"steering: {len(angles)} samples over {np.ptp(log.steering.stamps) / NANOSECONDS:.1f} s, "
        f"{angles.min():.2f} to {angles.max():.2f} (mean {angles.mean():.3f}) "
        f"{degrees_of(1 if log.vehicle.measures_tire else ratio or 0)}, left positive",
        f"steering ratio: {ratio or 'not stated'}",
    ]
    if log.speed and log.has_speed:
        speeds = log.speed.values
        lines.append(f"speed: {np.nanmin(speeds):.1f} to {np.nanmax(speeds):.1f} m/s")
    return lines
