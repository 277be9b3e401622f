"""Choose which drives and frames are used."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import FilterSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.drive import Drive

USUAL_MAX_ANGLE = 90.0  # [wheel degrees]
_NOTABLE_SHARE, _MOST_DROPPED = 0.05, 0.25  # of the labelled frames


@contextmanager
def skip_if_damaged(drive: Drive, reasons: dict[str, str]) -> Iterator[None]:
    """End the block if the drive cannot be read, and put the reason under the drive's name."""
    try:
        yield
    except MissingOptionError:  # the user has to supply it, so this is no damage
        raise
    except IcnlmError as error:
        reasons[drive.name] = drive.explain(error)


def select_frames(
    name: str,
    angles: Array,
    speeds: Array,
    filters: FilterSettings,
    takeovers: Array | None = None,
) -> Array:
    """Return a mask of the labelled frames that pass the filters. Angles are wheel degrees.

    The frames of a takeover are kept at any angle, since they show the way back to the lane.
    """
    keep = np.ones(len(angles), bool)
    if filters.every is not None:
        skipped = np.arange(len(keep)) % filters.every > 0
        drop(keep, f"skipped by --every {filters.every}", skipped)
    drop(keep, "unlabelled", np.isnan(angles))
    if filters.max_angle is not None:
        beyond = abs(angles) > filters.max_angle
        beyond &= True if takeovers is None else ~takeovers
        drop(keep, f"beyond {filters.max_angle:g} degrees", beyond)
    if filters.min_speed is not None:
        if np.isnan(speeds).all():
            raise IcnlmError(f"{name} has no speed; leave out --min-speed, or name it with --speed")
        drop(keep, "without a speed", np.isnan(speeds))
        drop(keep, f"below {filters.min_speed:g} m/s", speeds < filters.min_speed)
    return keep


def drop(keep: Array, reason: str, faulty: Array) -> None:
    """Clear ``keep`` where ``faulty`` is true. A frame is counted under its first reason only."""
    notes.drop_frames(reason, int(np.count_nonzero(keep & faulty)))
    keep &= ~faulty


def with_usual_angle(given: FilterSettings, usual: float, angles: Array) -> FilterSettings:
    """Apply the default --max-angle, which leaves out parking, unless it would drop the bends."""
    if given.max_angle is not None or not len(angles := angles[np.isfinite(angles)]):
        return given
    share = float(np.mean(np.abs(angles) > usual))
    beyond = f"{share:.0%} of the frames lie over the usual --max-angle of {usual:g} degrees"
    if share > _MOST_DROPPED:
        notes.warn(f"{beyond}, so all are kept; for a model car, give --steering-ratio 1")
        return given
    if share > _NOTABLE_SHARE:
        notes.warn(f"{beyond}, and are left out; give a larger one to keep them")
    return replace(given, max_angle=usual)
