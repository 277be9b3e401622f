"""Finding a label table's steering, speed and times, and reading them as numbers."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icnlm_ros.common.steering import CURVATURE, YAW_RATE, YAW_RATES, Convention
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import parse_number, plain_key, quoted
from icnlm_ros.training.data.drives.signals.signal import Found, Raw, Signal
from icnlm_ros.training.data.drives.tables import times
from icnlm_ros.training.data.drives.tables.rows import Rows

IMAGE_COLUMNS = ("center", "filename", "file_name", "file", "image", "path", "name", "frame_id")
ANGLE_COLUMNS = ("steering_angle", "angle", "steering", "steer")
MILES_PER_HOUR = 0.44704  # [m/s]

_MORE_ANGLE_COLUMNS = ("steering_wheel_angle", "steering_tire_angle", "tire_angle")
_MOTION_COLUMNS = {YAW_RATE: ("yaw_rate", "yawrate", "angular_z"), CURVATURE: ("curvature",)}
_SPEED_COLUMNS = ("speed", "velocity", "linear_x")
_MOST_MISSING = 0.2  # of the times
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes"), 1.0)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no"), 0.0)
_TIME_COLUMN = re.compile(
    r"(.*[_.%/])?(time_?stamp|stamp|date_?time|time|elapsed)|t|ts|date|secs?|seconds|(milli|micro)s(econds)?"
)
_NOT_TIMES = re.compile("exposure|shutter|delta|lap_|process|inference|loop|latency")
_SPEEDS = dict.fromkeys(("km/h", "kmh", "kph", "kmph", "km_h", "km/hr"), 1 / 3.6)
_SPEEDS |= {"m/s": 1.0, "mps": 1.0, "m_s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "mph": MILES_PER_HOUR}
_RATES = dict.fromkeys(("deg/s", "°/s", "dps", "deg_s", "degps"), math.pi / 180)
_RATES |= dict.fromkeys(("rad/s", "rad_s", "radps", "1/m"), 1.0)
_ANGLES = dict.fromkeys(("deg", "degree", "degrees", "°"), "deg")
_ANGLES |= dict.fromkeys(("rad", "radian", "radians"), "rad")
_UNITS = "|".join(map(re.escape, [*_SPEEDS, *_RATES, *_ANGLES, *times.UNITS]))
_WITH_UNIT = re.compile(
    rf"(.+?)(?:_in)?(?:[_./]|_?[(\[])({_UNITS})[)\]]?|(time(?:stamp)?)(ms|us|ns)"
)


def split_unit(name: str) -> tuple[str, str]:
    """Split a column's name from its unit, which is empty if the name states none."""
    found = _WITH_UNIT.fullmatch(name)
    return (found[1] or found[3], found[2] or found[4]) if found else (name, "")


@dataclass
class Columns:
    """A table whose rows all have the same number of cells. ``header`` is empty if it has none."""

    path: Path
    header: list[str]
    rows: Rows

    def find(self, names: Sequence[str]) -> int | None:
        """Return the column of the first name that the header has, with or without a unit."""
        for header in (self.header, [split_unit(name)[0] for name in self.header]):
            for name in map(plain_key, names):
                if header.count(name) > 1:
                    raise IcnlmError(f"{self.path}: two columns are named {name}; rename one")
                if name in header:
                    return header.index(name)
        return None

    def require(self, names: Sequence[str], role: str, option: str) -> int:
        if (column := self.find(names)) is None:
            raise MissingOptionError(
                f"{self.path}: no column {'/'.join(names[:4])} for {role} among "
                f"{', '.join(self.header)}; name it with {option}"
            )
        return column

    def steering_names(self, settings: SourceSettings) -> Sequence[str]:
        if settings.steering:
            return [settings.steering]
        motion = _MOTION_COLUMNS.get(str(settings.angle_unit), ())
        return [*motion, *ANGLE_COLUMNS, *_MORE_ANGLE_COLUMNS]

    def signals(
        self,
        stamps: Array,
        settings: SourceSettings,
        note: Callable[[str], None],
        known: tuple[Convention, float | None] = (Convention(), None),
        frames: Array | None = None,
    ) -> Found:
        """Read the steering and the speed at the rows' ``stamps``. A negative one drops its row.

        ``known`` is the result of ``formats.recognise``, and ``frames`` is as in ``Raw``.
        """
        column = self.require(self.steering_names(settings), "the steering", "--steering")
        others = [name for name in self.header if name in ANGLE_COLUMNS]
        if not settings.steering and others[1:]:
            note(f"of {' and '.join(others)}, the steering is {self.header[column]} (--steering)")
        stated, scale = self._meaning(column, settings.angle_unit)
        stated = known[0] if self.header[column] in ANGLE_COLUMNS else stated

        def raw(values: Array) -> Raw:
            keeps_gaps = frames is None and not settings.steering_hold
            used = (stamps >= 0) & (np.isfinite(values) | keeps_gaps)
            return Raw(self.path.name, Signal(stamps[used], values[used]), frames)

        steering, speed = raw(scale * self.numbers(column)), None
        flags = self._engaged(settings.engaged)
        engaged = None if flags is None else raw(flags)
        if settings.speed:
            speed = self.require([settings.speed], "the speed", "--speed")
        elif known[1] or (settings.angle_unit or stated.angle_unit) in YAW_RATES:
            speed = self.find(_SPEED_COLUMNS)
        if speed is None:
            for name in [name for name in self.header if re.search("speed|velocity", name)][:1]:
                note(
                    f"the column {name} is not read; if it is the car's speed, give --speed {name}"
                )
            return Found(steering, stated, engaged=engaged)
        own = known[1] if self.header[speed] == "speed" else None
        unit = own or _SPEEDS.get(split_unit(self.header[speed])[1])
        if unit is None and re.search(r"[(\[]", self.header[speed]):
            note(f"the unit of {self.header[speed]} is not known, so it is read as m/s")
        return Found(steering, stated, raw((unit or 1.0) * self.numbers(speed)), engaged=engaged)

    def _engaged(self, given: str | None) -> Array | None:
        """Read the flag that is 1 while a controller steers. One that never falls must be named."""
        if given == "none" or (not given and self.find(["engaged"]) is None):
            return None
        column = self.require([given or "engaged"], "the flag", "--engaged")
        flags = np.array([_FLAGS.get(cell.lower(), np.nan) for cell in self.rows.column(column)])
        if given and np.isnan(flags).all():
            raise self.error(0, column, "a flag is 1 or 0, true or false, or yes or no")
        return flags if given or (flags == 0).any() else None

    def _meaning(self, column: int, given: str | None) -> tuple[Convention, float]:
        """Return the convention that a column's name states, and a rate's factor to rad/s."""
        name, unit = split_unit(self.header[column])
        motion = (kind for kind, names in _MOTION_COLUMNS.items() if name.endswith(names))
        kind = next(motion, YAW_RATE if unit in _RATES else None)
        if (said := _ANGLES.get(unit)) and given and not given.endswith(said):
            raise MissingOptionError(
                f"{self.path}: the column {self.header[column]} is in {said}, but --angle-unit is "
                f"{given}; give wheel-{said} or tire-{said}"
            )
        if said and (part := re.search("steering_wheel|tire|tyre", name)):
            kind = f"{'wheel' if 'wheel' in part[0] else 'tire'}-{said}"
        return Convention(kind), 1.0 if given == YAW_RATES[1] else _RATES.get(unit, 1.0)

    def time(self) -> int | None:
        """Find the column of times. A bare ``t`` must increase, since it may be the throttle."""
        bare = {name: split_unit(name)[0] for name in self.header if not _NOT_TIMES.search(name)}
        names = [name for name, own in bare.items() if _TIME_COLUMN.fullmatch(own) and name != "t"]
        names.sort(
            key=lambda n: ("stamp" not in n, bare[n] != "time", "time" not in n, n.endswith("nsec"))
        )
        if (column := self.find(names)) is None and (t := self.find(["t"])) is not None:
            return t if np.all(np.diff(self.numbers(t)) > 0) else None
        return column

    def drop_remarks(self, column: int, what: str, note: Callable[[str], None]) -> None:
        """Leave out rows with no number or file name in this column, such as a row of totals."""
        keep = bytes(bool(re.search(r"[\d.]", cell)) for cell in self.rows.column(column))
        if 0 < (remarks := keep.count(0)) < len(keep):
            note(f"{remarks} rows name no {what}, first on line {self.rows.lines[keep.index(0)]}")
            self.rows = self.rows.where(keep)

    def numbers(self, column: int) -> Array:
        """Parse a column as floats, with NaN for an empty cell."""
        values = np.full(len(self.rows), np.nan)
        for index, cell in enumerate(self.rows.column(column)):
            try:
                if cell.lower() not in _NO_VALUE:
                    values[index] = parse_number(cell)
            except ValueError as error:
                raise self.error(index, column, f"{error}; correct it or leave it empty") from error
        return values

    def nanoseconds(
        self, column: int, unit: str = "", note: Callable[[str], None] | None = None
    ) -> Array:
        """Parse a column as exact times. ``unit`` applies if the column's name states none.

        With ``note``, a few missing times are interpolated. Without it, they are an error.
        """
        name, cells = self.header[column], list(self.rows.column(column))
        parts = (re.sub("secs?$", end, name) for end in ("nanosec", "nsec", "nsecs"))
        rest = next((self.header.index(n) for n in parts if n != name and n in self.header), None)
        found = times.parse_times(cells, times.UNITS.get(split_unit(name)[1] or unit))
        if missing := found.count(None):
            row = found.index(None)
            if note is None or missing > _MOST_MISSING * len(found):
                raise self.error(row, column, f"{quoted(cells[row])} is not a time")
            line = self.rows.lines[row]
            note(f"{missing} rows have no time, first line {line}; their neighbours give them one")
        finer = 0 if rest is None else np.nan_to_num(self.numbers(rest)).astype(np.int64)
        return times.filled(found) + finer

    def check_one_run(self, column: int, values: Array, remedy: str) -> None:
        """Refuse times that start again, since they cannot match the rows to frames."""
        for row in times.restarts(values)[:1]:
            raise self.error(row, column, f"starts again; {remedy}")

    def error(self, row: int, column: int, cause: str) -> IcnlmError:
        line, name = self.rows.lines[row], self.header[column]
        return IcnlmError(f"{self.path}, line {line}, column {name}: {cause}")
