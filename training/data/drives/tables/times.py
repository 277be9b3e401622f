"""Times as tables and file names hold them, in nanoseconds. A date with no zone counts as UTC."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timezone
from decimal import Decimal

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array

UNITS = {"ms": 10**6, "us": 10**3, "\N{GREEK SMALL LETTER MU}s": 10**3, "ns": 1}
UNITS |= {"millis": 10**6, "msec": 10**6, "micros": 10**3, "usec": 10**3, "nsec": 1}
UNITS |= dict.fromkeys(("s", "sec", "secs", "seconds"), NANOSECONDS)

_UNITS_BY_DIGITS = {10: NANOSECONDS, 13: 10**6, 16: 10**3, 19: 1}  # of a count since 1970
_LATEST = 2**31 * NANOSECONDS  # that a ROS stamp can hold
_DAY = 86_400 * NANOSECONDS
_LONGEST_STEP = 5 * NANOSECONDS  # between frames; a longer usual one means a smaller unit
_MOST_RESTARTS = 0.02  # of the rows; with more steps back, they were written in any order
_JITTER = 4  # usual steps by which a row may come late
_FRACTION = r"(?:[.,:_-]?(?P<fraction>\d{1,9}))?"
_TIME_OF_DAY = rf"(?P<hour>\d\d?)[:._-]?(?P<minute>\d\d)[:._-]?(?P<second>\d\d){_FRACTION}"
_ZONE = r" ?(?:(?P<half>[AP]M)|Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?"
_DATE = r"(?P<year>(?:19|20)\d\d)[./_-]?(?P<month>[01]\d)[./_-]?(?P<day>[0-3]\d)[T _-]"
_LOCAL_DATE = r"(?P<day>\d\d?)(?P<mark>[./-])(?P<month>\d\d?)[./-](?P<year>\d{4}),? "
_MOMENTS = [re.compile(date + _TIME_OF_DAY + _ZONE) for date in (_DATE, _LOCAL_DATE)]
_CLOCK = re.compile(r"(?:0 days )?(?:(\d{1,9}):)?(\d\d?):(\d\d)(?:[.,:](\d{1,9}))?")
_DATE_IN_NAME = re.compile(rf"(?<!\d){_DATE}{_TIME_OF_DAY}(?!\d)")
_COUNT_IN_NAME = re.compile(
    r"(?<![\d.])([12]\d{9})(?:\.(\d{1,9})|[_-](\d{9})|((?:\d{3}){1,3}))(?!\d)"
)


def exact_number(text: str) -> Decimal | None:
    """With all its digits, which a float would round."""
    plain = re.fullmatch(r"[+-]?[0-9]{1,25}([.,][0-9]*)?([eE][+-]?[0-9]{1,2})?", text)
    return Decimal(text.replace(",", ".")) if plain else None


def parse_times(cells: Sequence[str], unit: int | None) -> list[int | None]:
    """None for a cell that is no time. Numbers are seconds, unless their digits say otherwise."""
    times = [_parse(cell, unit) for cell in cells]
    days = 0
    for row in range(1, len(cells)):  # a time of day passes midnight
        now, before = times[row], times[row - 1]
        if now is not None and before is not None and _CLOCK.fullmatch(cells[row]):
            days += before - now - days * _DAY > _DAY // 2
            times[row] = now + days * _DAY
    return [time if time is not None and abs(time) < _LATEST else None for time in times]


def usual_unit(cells: Iterable[str]) -> str:
    """Of a column of frames' times that states none, by their steps. Nothing for seconds."""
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
    """A date with a time, or a count since 1970 that is finer than seconds."""
    if count := _COUNT_IN_NAME.search(stem):
        time = int(count[1]) * NANOSECONDS + _fraction(next(filter(None, count.groups()[1:])))
        return time if time < _LATEST else None
    moment = _DATE_IN_NAME.search(stem)
    return _moment(moment.groupdict()) if moment and moment["fraction"] else None


def restarts(times: Array) -> list[int]:
    """The rows at which a new run begins, if it goes over the times of the one before."""
    steps = np.diff(times)
    starts = np.flatnonzero(steps < 0) + 1
    if not 0 < len(starts) <= max(1, _MOST_RESTARTS * len(times)) or not (steps > 0).any():
        return []
    laps, far = np.split(times, starts), min(_JITTER * np.median(steps[steps > 0]), NANOSECONDS)
    again = [n for n in range(1, len(laps)) if laps[n][0] < laps[n - 1][-1] - far]
    overlap = any(laps[n][-1] >= laps[n - 1][0] for n in again)
    return [int(starts[n - 1]) for n in again if overlap]


def filled(times: Sequence[int | None]) -> Array:
    """With the missing ones at the pace of their neighbours. Two must be known."""
    known = np.flatnonzero([time is not None for time in times])
    whole = np.array([time or 0 for time in times], np.int64)
    for row in np.setdiff1d(np.arange(len(times)), known):
        after = np.clip(np.searchsorted(known, row), 1, len(known) - 1)
        first, last = known[after - 1 : after + 1]
        whole[row] = whole[first] + (whole[last] - whole[first]) // (last - first) * (row - first)
    return whole


def in_order(times: Array, note: Callable[[str], None]) -> Array | None:
    """A stamp of its own for each row, or None if the times are too coarse to tell."""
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
    room = np.minimum(np.diff(distinct, append=distinct[-1] + tick), 2 * tick)
    ranks = np.argsort(np.argsort(times, kind="stable")) - (np.cumsum(counts) - counts)[groups]
    return times + (ranks * room[groups] // counts[groups]).astype(np.int64)


def _parse(text: str, unit: int | None) -> int | None:
    if (number := exact_number(text)) is not None:
        return int(number * (unit or _UNITS_BY_DIGITS.get(number.adjusted() + 1, NANOSECONDS)))
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + int(clock[3])
        return seconds * NANOSECONDS + _fraction(clock[4])
    moment = next(filter(None, (each.fullmatch(text) for each in _MOMENTS)), None)
    return _moment(moment.groupdict()) if moment else None


def _moment(parts: dict[str, str]) -> int | None:
    """With slashes the month comes first, where it can."""
    names = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, *rest = (int(parts[name]) for name in names)
    if parts.get("mark") == "/" and day <= 12:
        day, month = month, day
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "PM")
    try:
        seconds = int(
            datetime(year, month, day, hour, rest[0], rest[1], 0, timezone.utc).timestamp()
        )
    except ValueError:
        return None
    if zone := parts.get("zone"):
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (parts["zone_minutes"] or "0"))
    return seconds * NANOSECONDS + _fraction(parts["fraction"])


def _fraction(digits: str | None) -> int:
    return int((digits or "").ljust(9, "0"))
