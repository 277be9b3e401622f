"""Converting the logged signals of any format to steering in degrees."""

import math

import numpy as np

from icnlm_ros.common.flags import FIRST_FLAG_TIMEOUT
from icnlm_ros.common.steering import (
    ANGLE_UNITS,
    CURVATURE,
    STEERING_UNITS,
    YAW_RATE,
    YAW_RATES,
    Convention,
)
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.signals import cleaning
from icnlm_ros.training.data.drives.signals.cleaning import Note
from icnlm_ros.training.data.drives.signals.signal import Found, Log, Raw, Signal, Vehicle

DEFAULT_STEERING_RATIO = 15.0  # a passenger car's; its use is always reported

# The largest value and the smallest jump that matters, in degrees or else in the signal's unit.
_TIRE, _WHEEL = (60.0, 0.3), (1200.0, 5.0)
_OF_MOTION = {YAW_RATE: (12.0, 0.05), YAW_RATES[1]: (700.0, 3.0), CURVATURE: (20.0, 0.002)}
_WHEEL_SPIKE = 120.0  # [deg] no hand turns a wheel so far and back between two messages
_FASTEST = 150.0  # [m/s]
_MOST_SIDEWAYS, _RACING = 40.0, 12.0  # [m/s^2]
_NEVER_MOVES = 20.0  # [s] of exactly one value; a hand on a wheel moves it sooner
_CRAWL = 0.4  # [wheelbases/s] below it, a yaw rate's noise would be a large angle
_REVERSE = -0.1  # [m/s], or of full throttle
_MOSTLY = 2 / 3
_ONE_SIDED_SECONDS, _ONE_SIDED_SAMPLES = 120.0, 50
_CHECK_UNIT = "check --steering, --angle-unit and --steering-zero"
_CHECK_RATE = (
    "the yaw rate must be in rad/s, or else give --angle-unit yaw-rate-deg; also check the speed "
    "and --wheelbase"
)
_REVERSED_TOO = (
    "the yaw rate is taken as reversed with it, as in F1TENTH's odometry, which derives it from "
    "that speed; if a gyroscope measured it, give the other side as --positive"
)
_HOLD = "if it is sent or stamped only when it changes, give --steering-hold"


def make_log(found: Found, settings: SourceSettings, note: Note) -> Log:
    """Clean and convert the signals by the format's convention, which the settings override."""
    convention = _complete(found, settings, note)
    steering = _clean_steering(found.steering, convention, settings, note)
    steering = steering.earlier(settings.steering_lag)
    speed = direction = None
    if raw := found.speed or found.throttle:
        shared = raw.source == found.steering.source  # it then has the steering's hold and lag
        signal = Signal(raw.signal.stamps, raw.signal.values, steering.hold and shared)
        direction = _clean_speed(raw._replace(signal=signal), note)
        if _is_reversed(direction, note):
            direction = direction.with_values(-direction.values)
            if shared and convention.angle_unit in YAW_RATES:
                note(_REVERSED_TOO)
                steering = steering.with_values(-steering.values)
        speed = direction if found.speed else None
        direction = direction.earlier(settings.steering_lag * shared)
        steering = _resampled(steering, direction)  # a held yaw rate's angle follows the speed
    speeds = direction.at(steering.stamps) if direction else np.full(len(steering.stamps), np.nan)
    steering = _forwards(steering, speeds, note)
    steering = _if_it_moves(steering, speeds, found.steering.source, note)
    engaged = None
    if found.engaged is not None:
        engaged = _from_the_start(found.engaged, steering)
        steering = _by_a_person(steering, engaged, found.engaged.source, note)
    if convention.angle_unit in ANGLE_UNITS:
        degrees = steering.values * convention.degrees_left
    else:
        degrees = _from_motion(steering, speeds, convention, settings.wheelbase or math.nan, note)
    vehicle = Vehicle(convention.measures_tire, convention.steering_ratio)
    return Log(steering.with_values(degrees), vehicle, speed, convention, engaged)


def _complete(found: Found, settings: SourceSettings, note: Note) -> Convention:
    convention, source = found.stated.overridden_by(settings), found.steering.source
    missing = convention.missing(STEERING_UNITS)
    if convention.angle_unit in _OF_MOTION and not settings.wheelbase:
        missing["wheelbase"] = f"in metres, to turn a {convention.angle_unit} into an angle"
    if convention.angle_unit in YAW_RATES and found.speed is None:
        missing["speed"] = "a topic or a column, since a yaw rate grows with it"
    if missing:
        options = (f"--{name.replace('_', '-')} ({hint})" for name, hint in missing.items())
        raise MissingOptionError(
            f"the format does not say what its steering values mean; give {' and '.join(options)}"
        )
    if found.stated.angle_unit == YAW_RATE and convention.angle_unit not in YAW_RATES:
        note(
            f"{source} is read as {convention.angle_unit}, though that field is meant for a yaw "
            "rate; if it holds one, leave out --angle-unit and give --wheelbase"
        )
    return convention


def _clean_steering(
    raw: Raw, convention: Convention, settings: SourceSettings, note: Note
) -> Signal:
    """Clean the steering, centre it on zero and put it on the frames' clock, in its own unit."""
    unit, logged = str(convention.angle_unit), raw.signal
    limits = np.divide(_TIRE if convention.measures_tire else _WHEEL, abs(convention.degrees_left))
    largest, least = _OF_MOTION.get(unit, limits)
    impossible = np.abs(logged.values - settings.steering_zero) > largest
    if raw.published and not convention.measures_tire:
        impossible |= cleaning.spikes(logged, _WHEEL_SPIKE / abs(convention.degrees_left))[1]
    what = f"{raw.source}, read as {unit},"
    values = cleaning.without_impossible(logged, impossible, what, _CHECK_UNIT, note).values
    signal = Signal(logged.stamps, values - settings.steering_zero, settings.steering_hold)
    raw = cleaning.without_second_source(raw._replace(signal=signal), least, note)
    cleaning.note_gaps(raw, _HOLD, note)
    known = signal.values[np.isfinite(signal.values)]
    if len(known) >= _ONE_SIDED_SAMPLES and (known.min() > 0 or known.max() < 0):
        long = np.ptp(signal.stamps) > _ONE_SIDED_SECONDS * NANOSECONDS
        if np.ptp(known) and (long or unit == "normalized"):
            note(
                f"{raw.source} stays on one side of zero; if straight ahead is another value, "
                "give that as --steering-zero"
            )
    return raw.on_frame_clock()


def _clean_speed(raw: Raw, note: Note) -> Signal:
    impossible, what = np.abs(raw.signal.values) > _FASTEST, "the speed, read as m/s,"
    signal = cleaning.without_impossible(raw.signal, impossible, what, "", note)
    return raw._replace(signal=signal).on_frame_clock()


def _is_reversed(direction: Signal, note: Note) -> bool:
    """Tell whether the speed's sign is reversed, since no recorded car mostly backs up."""
    back, ahead = (np.count_nonzero(sign * direction.values < _REVERSE) for sign in (1, -1))
    if back <= _MOSTLY * (back + ahead):
        return False
    note(
        f"the speed or throttle is below zero for {back / (back + ahead):.0%} of the driving, so "
        "its sign is taken as reversed; if the car does back up that much, --exclude this drive"
    )
    return True


def _forwards(steering: Signal, speeds: Array, note: Note) -> Signal:
    """Drop the samples in reverse, since a front camera does not see where the car then goes."""
    if (backwards := speeds < _REVERSE).any():
        note(f"{_duration(steering, backwards):.1f} s were driven in reverse, and have no labels")
    return steering.without(backwards)


def _if_it_moves(steering: Signal, speeds: Array, source: str, note: Note) -> Signal:
    """Drop a steering that has one value throughout a drive, as a field that nobody fills has."""
    known = np.isfinite(steering.values)
    seconds = _duration(steering, known & ~(np.abs(speeds) < -_REVERSE))
    if seconds < _NEVER_MOVES or np.ptp(steering.values[known]):
        return steering
    note(
        f"the steering on {source} never changes in {seconds:.0f} s, so it gives no labels; name "
        "the one that the car follows as --steering"
    )
    return steering.without(known)


def _from_the_start(engaged: Raw, steering: Signal) -> Signal:
    """Return the flags on the frames' clock, with what a late first one implies."""
    flags, sent = engaged.on_frame_clock(), engaged.signal.values
    sent, heard = sent[np.isfinite(sent)], flags.stamps[np.isfinite(flags.values)]
    if not len(heard) or sent[0] or (len(sent) > 1 and not sent[1]):  # a repeat is no change
        return flags
    start = steering.stamps.min(initial=heard[0])
    if heard[0] - start <= FIRST_FLAG_TIMEOUT * NANOSECONDS:
        return flags
    later = flags.stamps >= heard[0]
    return Signal([start, *flags.stamps[later]], [1.0, *flags.values[later]], hold=True)


def _by_a_person(steering: Signal, flags: Signal, source: str, note: Note) -> Signal:
    """Drop the samples in which a controller steered, so that it does not learn from itself."""
    steering = _resampled(steering, flags)
    automatic = flags.at(steering.stamps) > 0
    if np.isfinite(steering.values[automatic]).any():
        note(
            f"by {source}, no person steered for {_duration(steering, automatic):.1f} s, "
            "which have no labels (--engaged)"
        )
    return steering.without(automatic)


def _resampled(steering: Signal, other: Signal) -> Signal:
    """Give a held signal a sample at each of the other's stamps too."""
    if not steering.hold:
        return steering
    stamps = np.union1d(steering.stamps, other.stamps)
    return Signal(stamps, steering.at(stamps), hold=True)


def _duration(signal: Signal, chosen: Array) -> float:
    return np.diff(signal.stamps)[chosen[:-1]].sum() / NANOSECONDS


def _from_motion(
    steering: Signal, speeds: Array, convention: Convention, wheelbase: float, note: Note
) -> Array:
    """Return tire angle = atan(wheelbase * curvature), where curvature = yaw rate / speed."""
    curvatures = steering.values
    if convention.angle_unit in YAW_RATES:
        if convention.angle_unit != YAW_RATE:
            steering = steering.with_values(np.radians(steering.values))
        sideways, what = np.abs(steering.values * speeds), "the yaw rate, at the logged speed,"
        impossible = sideways > _MOST_SIDEWAYS
        rates = cleaning.without_impossible(steering, impossible, what, _CHECK_RATE, note).values
        if (share := np.mean(sideways > _RACING)) > cleaning.MOST_GLITCHES / 2:
            note(f"{share:.0%} of the yaw rates need a racing car's grip; {_CHECK_RATE}")
        moving = speeds >= _CRAWL * wheelbase
        curvatures = rates / np.where(moving, speeds, np.nan)
        if lost := np.count_nonzero(~moving & np.isfinite(rates)):
            note(
                f"{lost} of {len(rates)} yaw rates give no label, since the speed is missing or "
                f"under {_CRAWL * wheelbase:.2g} m/s"
            )
    sign = 1 if convention.positive == "left" else -1
    angles = steering.with_values(sign * np.degrees(np.arctan(wheelbase * curvatures)))
    what = f"the tire angle in degrees, from the {convention.angle_unit},"
    remedy = _CHECK_RATE if convention.angle_unit == YAW_RATE else "check --wheelbase"
    impossible = np.abs(angles.values) > _TIRE[0]
    return cleaning.without_impossible(angles, impossible, what, remedy, note).values
