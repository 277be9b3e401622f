"""Checking drives' labels and wording the results, for ``icnlm info --check`` and training."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.common.steering import ANGLE_UNITS
from icnlm_ros.common.units import NANOSECONDS, Array, degrees_of
from icnlm_ros.errors import IcnlmError
from icnlm_ros.prediction import USUAL_WHEELBASE
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.conversion import DEFAULT_STEERING_RATIO
from icnlm_ros.training.data.drives.signals.signal import Log
from icnlm_ros.training.data.frames.cache import CachedDrive
from icnlm_ros.training.data.frames.cache_entry import cached_arrays
from icnlm_ros.training.data.label_check import agreement, turning, zero
from icnlm_ros.training.data.survey.pairs import Pairs, pairs_of, sample_drives

MOST_PAIRS, _SAMPLE_PAIRS = 6000, 400  # pairs of frames with motion, from a drive's start
_CACHE_VERSION = 3  # raise it when a drive's sums would change


@dataclass(frozen=True, eq=False)
class Finding:
    """The part of a drive's check that the warnings need, and that is cached."""

    drive: Drive
    positive: str  # the side that was read as positive
    sums: Array | None  # None if the scene hardly moves
    straight: Array  # [wheel degrees] while driving straight; without sums, an off-zero median
    logged_per_degree: float  # NaN for steering that is no angle

    @property
    def unit(self) -> str:
        return degrees_of(self.drive.settings.steering_ratio or DEFAULT_STEERING_RATIO)


@dataclass(frozen=True, eq=False)
class CheckedDrive(Finding):
    log: Log
    seen: turning.Turning

    def describe(self, car: CarSettings) -> list[str]:
        if self.sums is None:
            return ["check: too little motion in the pictures to tell"]
        found = agreement.judge(self.sums)
        doubt = "" if found.lag_is_clear else "; the lag is unsure"
        if not found.is_clear:
            doubt = "; too straight or too short to tell"
        lines = [
            f"check: correlation {found.correlation:+.2f}, lag {found.lag:+.2f} s "
            f"between the steering and the turns in the pictures{doubt}"
        ]
        car = car.filled_from(self.drive.car)
        calibrated = car.camera_info or self.drive.lens()
        if found.is_clear and not calibrated and (self.log.has_speed or car.assume_speed):
            wheelbase = car.wheelbase or USUAL_WHEELBASE
            focal_length = self._focal_length(found.lag, wheelbase, car.assume_speed or 1.0)
            lines.append(
                f"estimated --focal-length {focal_length:.2f}, at a --wheelbase of {wheelbase:g} m"
            )
        return lines

    def _focal_length(self, lag: float, wheelbase: float, speed: float) -> float:
        """Estimate the focal length from: sideways image motion = focal length * yaw rate."""
        stamps = self.seen.stamps
        yaw = _yaw(self.log, stamps, stamps + round(lag * NANOSECONDS), speed) / wheelbase
        known = np.isfinite(yaw)
        return abs(float(np.polyfit(yaw[known], self.seen.rates[known], 1)[0]))


def check_drive(
    drive: Drive, most_pairs: int = MOST_PAIRS, tracked: Pairs | None = None
) -> CheckedDrive:
    """Compare a drive's labels with its pictures, which are decoded unless ``tracked`` is given."""
    log = drive.log()
    seen, sums = turning.measure(tracked or pairs_of(drive, turning.SPAN, most_pairs)), None
    if len(seen.stamps) > 2:
        sums = agreement.block_sums(seen.stamps, seen.rates, lambda at: _yaw(log, seen.stamps, at))
    to_wheel, read_as = log.vehicle.to_wheel(DEFAULT_STEERING_RATIO), log.read_as
    straight = log.steering.at(zero.straight_moments(seen)) * to_wheel
    if zero.snaps_to_zero(angles := log.steering.values * to_wheel):
        straight = straight[:0]
    elif sums is None and zero.rests_off_zero(angles):
        straight = np.nanmedian(angles, keepdims=True)
    unit = 1 / (read_as.degrees_left * to_wheel) if read_as.angle_unit in ANGLE_UNITS else math.nan
    return CheckedDrive(drive, str(read_as.positive), sums, straight, unit, log, seen)


def check_sample(
    drives: Sequence[Drive], cache: Path | None = None, loaded: Sequence[CachedDrive] = ()
) -> list[str]:
    """Return the warnings for a few real drives, and a few ``loaded`` ones that rest off zero."""
    real, checked = [drive for drive in drives if not drive.rendered], []
    odd = {
        each.name
        for each in loaded
        if zero.rests_off_zero(each.angles * each.vehicle.to_wheel(DEFAULT_STEERING_RATIO))
    }
    suspects = [drive for drive in real if drive.name in odd]
    chosen = list(dict.fromkeys([*sample_drives(real), *sample_drives(suspects)]))
    for drive in progress(chosen, "checking labels", "drives") if chosen else []:
        with suppress(IcnlmError):  # the damage was reported when the drive was loaded
            checked.append(_check_start(drive, cache))
    return warnings(checked)


def _check_start(drive: Drive, cache: Path | None) -> Finding:
    """Check the drive's start. The result is cached until its files or settings change."""

    def compute() -> dict[str, Any]:
        found = check_drive(drive, _SAMPLE_PAIRS)
        arrays = {"positive": found.positive, "straight": found.straight}
        sums = {} if found.sums is None else {"sums": found.sums}
        return {**arrays, "unit": found.logged_per_degree, **sums}

    key = _CACHE_VERSION, "label check", _SAMPLE_PAIRS
    kept = cached_arrays("finding.npz", compute, drive, cache, *key)
    positive, unit = str(kept["positive"]), float(kept["unit"])
    return Finding(drive, positive, kept.get("sums"), kept["straight"], unit)


def warnings(checked: Sequence[Finding]) -> list[str]:
    """Return the warnings for each recording as a whole, or if it has none, for its drives."""
    by_route, found = defaultdict(list), list[str]()
    for each in checked:
        if each.sums is not None:
            by_route[each.drive.route].append(each)
        elif len(each.straight):
            found.append(
                f"{each.drive.name}: the steering rests at {each.straight[0]:+.1f} "
                f"{each.unit}, and the pictures cannot tell why; "
                "unless it is a long curve, give --steering-zero"
            )
    for route, parts in by_route.items():
        single = (text for part in parts for text in _faults(part.drive.name, [part]))
        found += _faults(route, parts) or single
    return found


def _faults(name: str, parts: list[Finding]) -> list[str]:
    found = agreement.judge(np.concatenate([part.sums for part in parts if part.sums is not None]))
    faults = []
    if found.is_reversed:
        other = "right" if parts[0].positive == "left" else "left"
        faults.append(
            f"{name}: the pictures turn against the steering (correlation "
            f"{found.correlation:+.2f}); unless the camera is mirrored, give --positive {other}"
        )
    if found.is_lagging:
        faults.append(
            f"{name}: the steering comes {abs(found.lag):.2f} s "
            f"{'after' if found.lag > 0 else 'before'} the turns in the pictures; "
            f"give --steering-lag {parts[0].drive.settings.steering_lag + found.lag:.2f}"
        )
    if (offset := zero.offset(np.concatenate([part.straight for part in parts]))) is not None:
        value = parts[0].drive.settings.steering_zero + offset * parts[0].logged_per_degree
        remedy = (
            f"give --steering-zero {value:.4g}" if math.isfinite(value) else "see --steering-zero"
        )
        faults.append(
            f"{name}: the steering reads {offset:+.1f} {parts[0].unit} while the pictures "
            f"show straight driving, so the sensor is off zero; {remedy}"
        )
    return faults


def _yaw(log: Log, stamps: Array, steering_stamps: Array, speed: float = 1.0) -> Array:
    """Return yaw rate * wheelbase = v tan(tire angle), with v = ``speed`` if none was logged."""
    ratio = log.vehicle.steering_ratio or DEFAULT_STEERING_RATIO
    tire = np.radians(log.steering.at(steering_stamps) * log.vehicle.to_wheel(ratio) / ratio)
    speeds = log.speed.at(stamps) if log.speed and log.has_speed else speed
    return speeds * np.tan(np.clip(tire, -1, 1))
