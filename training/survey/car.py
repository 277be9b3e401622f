"""The car and its camera for a new model: what is stated, and what the recordings add."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from icnlm_ros.camera.lens import Lens
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.settings import SETTINGS, CarSettings, Settings
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.drives.drive import Drive
from icnlm_ros.training.frames.account import Account
from icnlm_ros.training.frames.loading import first_aspect_ratio
from icnlm_ros.training.recipes import choose_car
from icnlm_ros.training.survey.aim import SPAN, Aim, estimate_aim
from icnlm_ros.training.survey.lenses import with_lens
from icnlm_ros.training.survey.pairs import pairs_of, sample_drives

_NAMES = ("straight_ahead", "horizon")  # in the order of an Aim's values
_PAIRS = (900, 4500)  # from all drives: about 2 minutes, and 11 if those are not straight enough
_LARGEST_ERROR = math.radians(1.0)  # of an estimate that is used
_HARMLESS = math.radians(0.3)  # beyond the estimate's own error
_USUAL_FOCAL_LENGTH = 1.0  # the estimate hardly depends on it
_log = logging.getLogger(__name__)


def survey_car(
    settings: Settings,
    drives: Sequence[Drive],
    cache: Path | None,
    account: Account,
    earlier: Model | None = None,
    tell: Callable[[str], None] = _log.info,
) -> CarSettings:
    """What the user gives always stands. Then comes the estimate, and last a format's own values.

    An ``earlier`` model of the same camera keeps its values, unless the estimate disagrees or they
    were only given for a starter.
    """
    aspect_ratio = first_aspect_ratio(drives)
    given = with_lens(settings, drives, aspect_ratio, account)
    car, kept = choose_car(replace(settings, car=given), drives), CarSettings()
    if earlier is not None and earlier.preprocessing.takes(aspect_ratio):
        car = car.filled_from(earlier.car)
        kept = kept if earlier.uncalibrated else earlier.car
    if car.lens:
        tell(f"lens, from {car.camera_info}: {car.lens}")
    lens = car.lens or Lens.plain(car.focal_length or _USUAL_FOCAL_LENGTH, aspect_ratio)
    if (aim := _find_aim(drives, lens, cache)) is None:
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
            account.warn(
                f"{option} is {value:g}, but the drives show {found:.3f}; a wrong value means "
                "wrong steering, so leave it out to use the estimate"
            )
        elif value is None and before is not None and abs(before - found) > room:
            account.warn(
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


def _find_aim(drives: Sequence[Drive], lens: Lens, cache: Path | None) -> Aim | None:
    chosen = sample_drives(drives)
    for most in (pairs // len(chosen) for pairs in _PAIRS):
        tracked = []
        for drive in progress(chosen, "finding the horizon", "drives"):
            with suppress(IcnlmError):  # loading it names the damage
                tracked.append(pairs_of(drive, SPAN, most, cache))
        aim = estimate_aim(tracked, lens)
        if (aim and _is_usable(aim, lens)) or all(len(each.stamps) < most for each in tracked):
            break
    return aim


def _is_usable(aim: Aim, lens: Lens) -> bool:
    ranges = (SETTINGS[name].metadata["range"] for name in _NAMES)
    inside = all(low <= value <= high for value, (low, high) in zip(aim.place, ranges, strict=True))
    return inside and bool((aim.error / lens.focal_lengths).max() <= _LARGEST_ERROR)
