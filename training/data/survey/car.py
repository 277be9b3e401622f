"""The car and its camera for a new model: what is stated, and what the recordings add."""

import logging
import math
import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.settings import SETTINGS, CarSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.cache_entry import cached_arrays
from icnlm_ros.training.data.frames.loading import first_aspect_ratio
from icnlm_ros.training.data.survey.aim import SPAN, Aim, estimate_aim
from icnlm_ros.training.data.survey.lenses import with_lens
from icnlm_ros.training.data.survey.pairs import Pairs, pairs_of, sample_drives

_NAMES = ("straight_ahead", "horizon")  # in the order of an Aim's values
_PAIRS = (900, 4500)  # from all drives: about 2 minutes, and 11 if those are not straight enough
_LARGEST_ERROR = math.radians(1.0)  # of an estimate that is used
_HARMLESS = math.radians(0.3)  # beyond the estimate's own error
_USUAL_FOCAL_LENGTH = 1.0  # the estimate hardly depends on it
_CACHE_VERSION = 1  # raise it when an estimate would change
_log = logging.getLogger(__name__)


def choose_car(settings: Settings, drives: Sequence[Drive]) -> CarSettings:
    """Return the user's settings, completed by those of the car that has the most drives."""
    if not drives:
        return settings.car
    ((commonest, _),) = Counter(drive.car for drive in drives).most_common(1)
    return settings.car.filled_from(commonest)


def survey_car(
    settings: Settings,
    drives: Sequence[Drive],
    cache: Path | None,
    earlier: Model | None = None,
    tell: Callable[[str], None] = _log.info,
    tracked: Mapping[Drive, Pairs] | None = None,
) -> CarSettings:
    """Combine the user's values, the estimate and the data format's own, in falling priority.

    An ``earlier`` model of the same camera keeps its values, unless the estimate disagrees or they
    were only given for a starter. ``tracked`` has pairs that were made as ``pairs_wanted`` says.
    """
    aspect_ratio = first_aspect_ratio(drives)
    given = with_lens(settings, drives, aspect_ratio)
    car, kept = choose_car(replace(settings, car=given), drives), CarSettings()
    if earlier is not None and earlier.preprocessing.takes(aspect_ratio):
        car = car.filled_from(earlier.car)
        kept = kept if earlier.uncalibrated else earlier.car
    if car.lens:
        tell(f"lens, from {car.camera_info}: {car.lens}")
    lens = car.lens or Lens.plain(car.focal_length or _USUAL_FOCAL_LENGTH, aspect_ratio)
    if (aim := _find_aim(drives, lens, cache, tracked or {})) is None:
        if car.horizon is None:
            tell("there is too little straight driving to estimate the horizon; give --horizon")
        return car
    if not _is_usable(aim, lens):
        tell(f"{_describe(aim)}; that is too unsure to be used, so record more straight driving")
        return car
    tell(_describe(aim))
    chosen = []
    for index, name in enumerate(_NAMES):
        option, found = f"--{name.replace('_', '-')}", round(float(aim.place[index]), 4)
        room = aim.error[index] + _HARMLESS * lens.focal_lengths[index]
        value, before = getattr(given, name), getattr(kept, name)
        if value is not None and abs(value - found) > room:
            notes.warn(
                f"{option} is {value:g}, but the drives show {found:.3f}; a wrong value means "
                "wrong steering, so leave it out to use the estimate"
            )
        elif value is None and before is not None and abs(before - found) > room:
            notes.warn(
                f"the model was made for {option} {before:g}, but the drives show {found:.3f}; "
                "the camera seems to have moved, and only `icnlm train --init` adapts "
                "a network to that"
            )
            before = None
        chosen.append(next(each for each in (value, before, found) if each is not None))
    return replace(car, straight_ahead=chosen[0], horizon=chosen[1])


def _describe(aim: Aim) -> str:
    (column, row), (across, down) = aim.place, aim.error
    return (
        f"estimated --horizon {row:.3f} +/- {down:.3f} of the image's height and --straight-ahead "
        f"{column:.3f} +/- {across:.3f} of its width (95% sure), from {aim.seconds:.0f} s of "
        "straight driving"
    )


def pairs_wanted(drives: Sequence[Drive]) -> dict[Drive, tuple[float, int]]:
    """Return the span and the number of the frame pairs that a survey first reads, by drive."""
    chosen = sample_drives(drives)
    return dict.fromkeys(chosen, (SPAN, _PAIRS[0] // len(chosen)))


def _find_aim(
    drives: Sequence[Drive], lens: Lens, cache: Path | None, known: Mapping[Drive, Pairs]
) -> Aim | None:
    chosen = sample_drives(drives)
    for most in (pairs // len(chosen) for pairs in _PAIRS):
        tracked = []
        for drive in progress(chosen, "finding the horizon", "drives"):
            with suppress(IcnlmError):  # loading it names the damage
                tracked.append(known.get(drive) or pairs_of(drive, SPAN, most, cache))
        aim, known = _estimate(tracked, lens, chosen[0], cache) if tracked else None, {}
        if (aim and _is_usable(aim, lens)) or all(len(each.stamps) < most for each in tracked):
            break
    return aim


def _estimate(tracked: list[Pairs], lens: Lens, first: Drive, cache: Path | None) -> Aim | None:
    """Estimate the aim, or take it from the cache for the same pairs and lens."""

    def compute() -> dict[str, Array]:
        return aim._asdict() if (aim := estimate_aim(tracked, lens)) else {}

    checksums = [zlib.crc32(array.tobytes()) for pairs in tracked for array in pairs]
    key = _CACHE_VERSION, "aim", checksums, asdict(lens)
    kept = cached_arrays("aim.npz", compute, first, cache, *key)
    return Aim(kept["place"], kept["error"], float(kept["seconds"])) if kept else None


def _is_usable(aim: Aim, lens: Lens) -> bool:
    ranges = (SETTINGS[name].metadata["range"] for name in _NAMES)
    inside = all(low <= value <= high for value, (low, high) in zip(aim.place, ranges, strict=True))
    return inside and bool((aim.error / lens.focal_lengths).max() <= _LARGEST_ERROR)
