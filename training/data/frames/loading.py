"""The drives that a command works on, chosen and loaded from the cache."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.errors import DamageError, IcnlmError, MissingOptionError
from icnlm_ros.settings import FilterSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.text import counted
from icnlm_ros.training.data.drives.discovery import find_drives, split_excluded
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.conversion import DEFAULT_STEERING_RATIO
from icnlm_ros.training.data.frames.cache import CachedDrive, fill_cache
from icnlm_ros.training.data.frames.filters import USUAL_MAX_ANGLE, skip_if_damaged
from icnlm_ros.training.data.frames.training_set import TrainingSet

_FEWEST_FRAMES = 30
_log = logging.getLogger(__name__)


def choose_drives(paths: Sequence[Path], settings: Settings) -> list[Drive]:
    """Find the drives at the paths, except those that the user excludes."""
    drives, excluded = split_excluded(find_drives(paths, settings.source), settings.filters.exclude)
    if not drives:
        raise IcnlmError("--exclude leaves no drive; exclude fewer, or name more drives")
    notes.current().skipped_drives.update({drive.name: "excluded" for drive in excluded})
    notes.drop_frames("in excluded drives", sum(drive.frame_count() for drive in excluded))
    if excluded:
        _log.info("excluded %d drives", len(excluded))
    return drives


def require_steering(drives: Sequence[Drive]) -> None:
    """Refuse drives without steering labels, before any time is spent on decoding."""
    for drive in drives:
        reason = ""
        with suppress(IcnlmError):  # a damaged drive is named when it is read
            reason = drive.lacks_steering()
        if reason:
            raise MissingOptionError(f"{drive.path}: {reason}")


def refuse_roi(settings: Settings) -> None:
    """Refuse --roi for a new model, which would not store it, so the vehicle would see more."""
    if settings.source.roi:
        raise IcnlmError("--roi fits another camera to a trained model; in training, use --crop")


def load_drives(
    drives: Sequence[Drive],
    preprocessing: Preprocessing,
    every: int | None,
    cache: Path,
) -> list[CachedDrive]:
    """Load the drives from the cache, and note their damage and their missing frames."""
    cached, skipped = fill_cache(drives, preprocessing, every or 1, cache)
    notes.skip_drives(skipped, len(cached))
    notes.drop_frames(
        "in damaged drives", sum(d.frame_count() for d in drives if d.name in skipped)
    )
    for drive in cached:
        for note in drive.notes:
            notes.warn(f"{drive.name}: {note}")
        notes.drop_frames("missing from the recording", drive.missing_frames)
    if any(drive.notes for drive in cached):
        _log.info("the drives named above are used all the same; --exclude NAME leaves one out")
    return cached


def load_labelled(
    drives: Sequence[Drive],
    preprocessing: Preprocessing,
    filters: FilterSettings,
    cache: Path,
    usual_ratio: float = DEFAULT_STEERING_RATIO,
    usual_angle: float = USUAL_MAX_ANGLE,
) -> TrainingSet:
    """Load the frames to fit on. ``usual_ratio`` applies to drives that state no steering ratio."""
    cached = load_drives(drives, preprocessing, filters.every, cache)
    data = TrainingSet(cached, filters, usual_ratio, usual_angle)
    if len(data) < _FEWEST_FRAMES:
        causes = "; ".join(
            [notes.current().summary(), *(note for d in cached[:1] for note in d.notes[:1])]
        )
        raise IcnlmError(
            f"{drives[0].path}: {len(data)} usable frames, and fitting needs {_FEWEST_FRAMES} "
            f"({causes}); add drives or loosen the filters"
        )
    kind = "rendered frames" if any(drive.rendered for drive in cached) else "frames"
    _log.info(
        "%d %s from %s; %s",
        len(data),
        kind,
        counted(len(cached), "drive"),
        notes.current().summary(),
    )
    return data


def first_aspect_ratio(drives: Sequence[Drive]) -> float:
    """Return the aspect ratio of the first frame that can be decoded."""
    reasons = dict[str, str]()
    for drive in drives:
        with skip_if_damaged(drive, reasons):
            cause = "has no frames"
            for _, picture in drive.frames():
                if isinstance(picture, Frame):
                    return picture.width / picture.height
                cause = f"no frame can be decoded ({picture})"
            raise DamageError(f"{drive.path}: {cause}")
    raise IcnlmError(next(iter(reasons.values())))
