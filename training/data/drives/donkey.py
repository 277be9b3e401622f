"""Donkeycar tubs: catalogs with a manifest (version 2), or one JSON file a record (version 1)."""

import itertools
import json
import math
import re
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.common.steering import Convention
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import DamageError, IcnlmError, MissingOptionError, one_line
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import read_bytes, read_text, visible
from icnlm_ros.training.data.drives.drive import USUAL_FRAME_RATE, Drive, Unread, attempt
from icnlm_ros.training.data.drives.signals.signal import Found, Raw, Signal

MAX_RECORDS = 1_000_000
_CATALOGS, _RECORDS = "*.catalog", "record_*.json"
_MANIFEST, _EXCLUDED = "manifest.json", "exclude.json"
_DONKEY = Convention("normalized", "right", steering_ratio=1.0)  # it has no steering wheel
# Donkeycar's templates use these keys. "steering" is that of cv_control.
_IMAGE_KEYS = ("cam/image_array", "cam/image")
_ANGLE_KEYS = ("user/angle", "user/steering", "steering")
_SPEED_KEY = "enc/speed"
_PAUSE = 0.5  # [s] between two records; recording stops while the throttle is closed
_PERIODS = (1 / 65, 0.55)  # [s] the shortest and the longest of a car's loop
_FEWEST_PERIODS, _JITTER = 10, 0.1
_LINE = re.compile(rb"\0+|[^\0\r\n]+")  # a power loss leaves runs of zero bytes


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    is_tub = path.is_dir() and (any(path.glob(_CATALOGS)) or any(path.glob(_RECORDS)))
    return [Tub(path.absolute().name, path, settings)] if is_tub else []


class _Record(NamedTuple):
    number: int
    image: str
    entry: dict[str, Any]

    def value(self, key: str) -> float:
        try:
            return float(self.entry[key])
        except (KeyError, TypeError, ValueError, OverflowError):
            return math.nan

    @property
    def seconds(self) -> float:
        return (
            self.value("_timestamp_ms" if "_timestamp_ms" in self.entry else "milliseconds") / 1e3
        )


class Tub(Drive):
    """A tub, whose frames are timed by number, since it logs times of writing, not of capture."""

    kind = "Donkeycar tub"
    may_pause = True

    def sources(self) -> list[Path | str]:
        lists = [self.path / _MANIFEST, self.path / _EXCLUDED]
        return [*lists, *self._files(), *(each.image for each in self._records)]

    def signals(self) -> Found:
        """Read the user's or the autopilot's angles, for the records in which that one steered."""
        entries = [record.entry for record in self._records]
        keys, modes = _keys(entries), [entry.get("user/mode") for entry in entries]
        key = self._key(keys, self.settings.steering, _ANGLE_KEYS, "--steering")
        angles, engaged = self._values(key), None
        autopilot = np.array([mode not in (None, "user") for mode in modes])
        if key.startswith("user/") and autopilot.any():
            angles[autopilot], engaged = np.nan, Raw("user/mode", Signal(self._stamps, autopilot))
            self.note(
                f"the autopilot steered in {autopilot.sum()} records, so they have no label; "
                "--steering pilot/angle takes its angles, if they were recorded"
            )
        elif key.startswith("pilot/"):
            angles[[mode == "user" for mode in modes]] = np.nan
        speed = self._raw(self._named(keys, self.settings.speed, "--speed") or _SPEED_KEY)
        throttle = self._raw(re.sub("[^/]*$", "throttle", key, count=1))
        return Found(Raw(key, Signal(self._stamps, angles)), _DONKEY, speed, throttle, engaged)

    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        for stamp, record in zip(self._stamps.tolist(), self._records, strict=True):
            yield stamp, attempt(encodings.open_file, Path(record.image))

    def _raw(self, key: str) -> Raw | None:
        values = self._values(key)
        return Raw(key, Signal(self._stamps, values)) if np.isfinite(values).any() else None

    def _values(self, key: str) -> Array:
        return np.array([record.value(key) for record in self._records])

    def _key(self, keys: set[str], given: str | None, usual: tuple[str, ...], option: str) -> str:
        for key in (self._named(keys, given, option), *usual):
            if key in keys:
                return key
        raise self._no_such(usual[0], keys, option)

    def _named(self, keys: set[str], given: str | None, option: str) -> str | None:
        """Check a key that the user gave. It may be meant for a bag or a table beside the tub."""
        if not given or given in keys:
            return given
        if given.startswith(("user/", "pilot/", "enc/", "cam/")):
            raise self._no_such(given, keys, option)
        self.note(f"no record has {given}, so {option} does not apply to this tub")
        return None

    def _no_such(self, key: str, keys: set[str], option: str) -> MissingOptionError:
        return MissingOptionError(
            f"{self.path}: no record has {key}; choose with {option} from {', '.join(sorted(keys))}"
        )

    @cached_property
    def _stamps(self) -> Array:
        """Stamps by record number, with a second added at each pause in the recording."""
        numbers = np.array([record.number for record in self._records])
        steps = np.diff([record.seconds for record in self._records])
        rate = self.settings.frame_rate or _loop_rate(steps / np.diff(numbers))
        late = np.abs(steps) - np.diff(numbers) / rate > _PAUSE
        return self.even_stamps(numbers, rate) + NANOSECONDS * np.append(0, np.cumsum(late))

    def _files(self) -> list[Path]:
        return visible(self.path, lambda name: fnmatch(name, _CATALOGS) or fnmatch(name, _RECORDS))

    @cached_property
    def _records(self) -> list[_Record]:
        """The readable records, without those whose image a run after a power loss overwrote."""
        has_catalogs = any(self.path.glob(_CATALOGS))
        every = self._catalog_entries() if has_catalogs else self._file_entries()
        if len(entries := list(itertools.islice(every, MAX_RECORDS + 1))) > MAX_RECORDS:
            raise IcnlmError(
                f"has more than the limit of {MAX_RECORDS:,} records; split it into several tubs"
            )
        whole = [entry for _, entry in entries if entry]
        if not whole:
            raise DamageError("the tub has no records that can be read")
        key = self._key(_keys(whole), self.settings.images, _IMAGE_KEYS, "--images")
        folder = self.path / "images" if has_catalogs else self.path
        readable = [
            _Record(number, f"{folder}/{PureWindowsPath(entry[key]).name}", entry)
            for number, entry in entries
            if isinstance(entry.get(key), str)
        ]
        latest = {record.image: record for record in readable}
        records = {record.number: record for record in latest.values()}
        self.missing_frames = len(entries) - len(records)
        if broken := len(entries) - len(readable):
            self.note(f"partial: {broken} records cannot be read")
        if replaced := len(readable) - len(records):
            self.note(f"{replaced} records are left out, since later ones overwrote their images")
        if not records:
            raise DamageError("the tub has no records that can be read")
        return [records[number] for number in sorted(records)]

    def _catalog_entries(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the number and content of each undeleted record. A damaged record is empty."""
        files, deleted = self._manifest()
        self._note_deleted(deleted)
        lines = (line[0] for file in files for line in _LINE.finditer(read_bytes(file)))
        number = -1
        for entry in map(_parse, filter(bytes.strip, lines)):
            stated = entry.get("_index")
            number = stated if isinstance(stated, int) and 0 <= stated < 2**31 else number + 1
            if number not in deleted:
                yield number, entry

    def _file_entries(self) -> Iterator[tuple[int, dict[str, Any]]]:
        excluded: set[int] = set()
        if (self.path / _EXCLUDED).exists():
            try:
                excluded = set(json.loads(read_text(self.path / _EXCLUDED)))
            except (ValueError, TypeError, RecursionError) as error:
                raise _damaged(_EXCLUDED, error) from error
        self._note_deleted(excluded)
        for file in self._files():
            named = re.fullmatch(r"record_([0-9]{1,9})", file.stem)
            if named and int(named[1]) not in excluded:
                yield int(named[1]), _parse(read_bytes(file).strip(b"\0"))

    def _manifest(self) -> tuple[list[Path], set[int]]:
        """Return the catalogs that belong to the tub, and the numbers of its deleted records."""
        present = [file for file in self._files() if file.suffix == ".catalog"]
        if not (self.path / _MANIFEST).exists():
            self.note(f"partial: {_MANIFEST} is missing, so deleted records are read too")
            return present, set()
        try:
            listing = json.loads(read_text(self.path / _MANIFEST).strip().splitlines()[-1])
            deleted = set(listing["deleted_indexes"])
            listed = set(listing.get("paths") or [file.name for file in present])
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise _damaged(_MANIFEST, error) from error
        if strays := [file.name for file in present if file.name not in listed]:
            self.note(f"{_MANIFEST} does not list {', '.join(strays)}, which is left out")
        if lost := len(listed) - len(present) + len(strays):
            self.note(f"partial: {lost} of the catalogs that {_MANIFEST} lists are missing")
        return [file for file in present if file.name in listed], deleted

    def _note_deleted(self, numbers: set[int]) -> None:
        if numbers:
            self.note(f"{len(numbers)} records are marked as deleted and are left out")


def _loop_rate(periods: Array) -> float:
    """Return the rate at which the records were written, unless it is about the usual one.

    A program that converts a tub writes faster than any car's loop, so its times tell nothing.
    """
    periods = periods[periods >= 0]
    if len(periods) >= _FEWEST_PERIODS:
        period = periods[periods <= 3 * np.median(periods)].mean()  # without the pauses
        if _PERIODS[0] <= period <= _PERIODS[1] and abs(period * USUAL_FRAME_RATE - 1) > _JITTER:
            return float(f"{1 / period:.2g}")
    return USUAL_FRAME_RATE


def _parse(text: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    if not isinstance(entry, dict):
        return {}
    # Records share their keys, and a list such as a lidar's scan is never read.
    return {sys.intern(k): () if isinstance(v, list | dict) else v for k, v in entry.items()}


def _damaged(name: str, error: Exception) -> IcnlmError:
    return IcnlmError(
        f"{name} is damaged ({one_line(error)}), so the deleted records are not known; "
        "remove it to read them all"
    )


def _keys(entries: list[dict[str, Any]]) -> set[str]:
    return {key for entry in entries for key in entry if not key.startswith("_")}
