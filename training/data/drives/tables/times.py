"""Times in tables and file names, as integer nanoseconds. A date with no zone counts as UTC."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timezone
from decimal import Decimal

import dateutil.parser
import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array

UNITS = {"ms": 10**6, "us": 10**3, "\N{GREEK SMALL LETTER MU}s": 10**3, "ns": 1}
UNITS |= {"millis": 10**6, "msec": 10**6, "micros": 10**3, "usec": 10**3, "nsec": 1}
UNITS |= dict.fromkeys(("s", "sec", "secs", "seconds"), NANOSECONDS)

_UNITS_BY_DIGITS = {10: NANOSECONDS, 13: 10**6, 16: 10**3, 19: 1}  # of a Unix time
_LATEST = 2**31 * NANOSECONDS  # the latest time that a ROS stamp can hold
_DAY = 86_400 * NANOSECONDS
_LONGEST_STEP = 5 * NANOSECONDS  # between frames; a longer usual one means a smaller unit
_MOST_RESTARTS = 0.02  # of the rows; with more steps back, they were written in any order
_JITTER = 4  # usual steps by which a row may come late
# Loggers write dates such as 2016_12_01_13_30_59_870, whose time of day dateutil does not read.
_ISO_DATE = r"(?:19|20)\d\d[./_-]?[01]\d[./_-]?[0-3]\d"
_LOCAL_DATE = r"\w{1,9}[./ -]\w{1,9},?[./ -]\d{4}"
_FRACTION = r"(?!(?<=:\d\d)-[01]\d[03]0$)[.,:_-]?(\d{1,9})"  # 10:00:00-0500 ends in a zone
_TIME_OF_DAY = rf"(\d\d?)[:._-]?([0-5]\d)[:._-]?([0-5]\d)(?:{_FRACTION})?"
_ZONE = r"[AP]M|Z|UTC|[+-]\d\d:?(?:\d\d)?"
_DATE_TIME = re.compile(rf"({_ISO_DATE}|{_LOCAL_DATE}),?[T _-]{_TIME_OF_DAY} ?({_ZONE})?")
_DATE_IN_NAME = re.compile(rf"(?<!\d)({_ISO_DATE})[T _-]{_TIME_OF_DAY}(?!\d)")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_CLOCK = re.compile(r"(?:0 days )?(?:(\d{1,9}):)?(\d\d?):(\d\d)(?:[.,:](\d{1,9}))?")
_COUNT_IN_NAME = re.compile(
    r"(?<![\d.])([12]\d{9})(?:\.(\d{1,9})|[_-](\d{9})|((?:\d{3}){1,3}))(?!\d)"
)


def exact_number(text: str) -> Decimal | None:
    """Parse a number with all its digits, which a float would round, or return None."""
    plain = re.fullmatch(r"[+-]?[0-9]{1,25}([.,][0-9]*)?([eE][+-]?[0-9]{1,2})?", text)
    return Decimal(text.replace(",", ".")) if plain else None


def parse_time(text: str, unit: int | None = None) -> int | None:
    """Parse a number, a time of day or a date with a time, or return None.

    ``unit`` is a number's unit in ns. The default is seconds, unless it has 13, 16 or 19 digits.
    """
    if (number := exact_number(text)) is not None:
        return int(number * (unit or _UNITS_BY_DIGITS.get(number.adjusted() + 1, NANOSECONDS)))
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + int(clock[3])
        return seconds * NANOSECONDS + _fraction(clock[4])
    moment = _DATE_TIME.fullmatch(text)
    return _since_1970(*moment.groups("")) if moment else None


def is_clock_time(text: str) -> bool:
    return ":" in text and parse_time(text) is not None


def parse_times(cells: Sequence[str], unit: int | None) -> list[int | None]:
    """Parse a column of times. A cell gives None unless it holds one that fits a ROS stamp."""
    times = [parse_time(cell, unit) for cell in cells]
    days = 0
    for row in range(1, len(cells)):  # a time of day passes midnight
        now, before = times[row], times[row - 1]
        if now is not None and before is not None and _CLOCK.fullmatch(cells[row]):
            days += before - now - days * _DAY > _DAY // 2
            times[row] = now + days * _DAY
    return [time if time is not None and abs(time) < _LATEST else None for time in times]


def usual_unit(cells: Iterable[str]) -> str:
    """Infer the unit of a column of frame times from its median step. Seconds give ""."""
    numbers = sorted(number for number in map(exact_number, cells) if number is not None)
    steps = np.fromiter((later - earlier for earlier, later in itertools.pairwise(numbers)), float)
    if not steps.any():
        return ""
    step = np.median(steps[steps > 0])
    since_1970 = _UNITS_BY_DIGITS.get(numbers[0].adjusted() + 1)
    if step < _LONGEST_STEP / (since_1970 or NANOSECONDS):
        return ""
    return next((name for name in ("ms", "us") if step * UNITS[name] < _LONGEST_STEP), "ns")


def time_in_name(stem: str) -> int | None:
    """Find a Unix time, or a date with a time, that is finer than seconds in a file's name."""
    if count := _COUNT_IN_NAME.search(stem):
        time = int(count[1]) * NANOSECONDS + _fraction(next(filter(None, count.groups()[1:])))
        return time if time < _LATEST else None
    moment = _DATE_IN_NAME.search(stem)
    return _since_1970(*moment.groups()) if moment and moment[5] else None


def restarts(times: Array) -> list[int]:
    """Return the rows at which a new run begins, if its times overlap the previous run's."""
    steps = np.diff(times)
    starts = np.flatnonzero(steps < 0) + 1
    if not 0 < len(starts) <= max(1, _MOST_RESTARTS * len(times)) or not (steps > 0).any():
        return []
    laps, far = np.split(times, starts), min(_JITTER * np.median(steps[steps > 0]), NANOSECONDS)
    again = [n for n in range(1, len(laps)) if laps[n][0] < laps[n - 1][-1] - far]
    overlap = any(laps[n][-1] >= laps[n - 1][0] for n in again)
    return [int(starts[n - 1]) for n in again if overlap]


def filled(times: Sequence[int | None]) -> Array:
    """Interpolate or extrapolate the missing times linearly. At least two must be known."""
    known = np.flatnonzero([time is not None for time in times])
    whole = np.array([time or 0 for time in times], np.int64)
    for row in np.setdiff1d(np.arange(len(times)), known):
        after = np.clip(np.searchsorted(known, row), 1, len(known) - 1)
        first, last = known[after - 1 : after + 1]
        whole[row] = whole[first] + (whole[last] - whole[first]) // (last - first) * (row - first)
    return whole


def in_order(times: Array, note: Callable[[str], None]) -> Array | None:
    """Give each row a distinct stamp, or return None if the times are coarser than a second."""
    if again := restarts(times):
        note(f"its times start again {len(again)} times, so each run follows the last")
        steps = np.diff(times)
        steps[np.subtract(again, 1)] = NANOSECONDS
        times = np.cumsum(np.append(times[0], steps))
    distinct, groups, counts = np.unique(times, return_inverse=True, return_counts=True)
    if len(distinct) == len(times):
        return times
    if len(distinct) < 2 or (tick := np.median(np.diff(distinct))) > NANOSECONDS:
        return None
    slots = np.minimum(np.diff(distinct, append=distinct[-1] + tick), 2 * tick)
    ranks = np.argsort(np.argsort(times, kind="stable")) - (np.cumsum(counts) - counts)[groups]
    return times + (ranks * slots[groups] // counts[groups]).astype(np.int64)


def _since_1970(
    date: str, hour: str, minute: str, second: str, fraction: str, zone: str = ""
) -> int | None:
    if (start := _start_of_hour(date, hour, zone)) is None:
        return None
    return (start + 60 * int(minute) + int(second)) * NANOSECONDS + _fraction(fraction)


@functools.lru_cache  # dateutil takes longer than all else for a row
def _start_of_hour(date: str, hour: str, zone: str) -> int | None:
    """Return Unix seconds. The day comes first in 01.02.2024, and second in 01/02/2024."""
    day_first = "/" not in date and not re.fullmatch(_ISO_DATE, date)
    text = f"{re.sub('[._]', '-', date)} {hour}:00 {zone}"
    try:
        return int(dateutil.parser.parse(text, default=_EPOCH, dayfirst=day_first).timestamp())
    except (ValueError, OverflowError):
        return None


def _fraction(digits: str | None) -> int:
    return int((digits or "").ljust(9, "0"))
