"""The interface of every recording format: frames in order, and the signals that label them."""

import math
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.region import WHOLE, cut_out
from icnlm_ros.camera.shortcut import Source, settle
from icnlm_ros.common.names import readable
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.prediction import BadFrameError
from icnlm_ros.settings import CarSettings, SourceSettings
from icnlm_ros.training.data.drives.signals.conversion import make_log
from icnlm_ros.training.data.drives.signals.signal import Found, Log, Signal, Vehicle

Picture = Frame | BadFrameError
Unread = Source | BadFrameError  # its pixels may still be encoded
WHOLE_DRIVE = (0.0, math.inf)
USUAL_FRAME_RATE = 20.0  # [Hz]
_Source = TypeVar("_Source", bound=Source)


class Drive(ABC):
    """One continuous recording. It is read on demand, and damage then raises IcnlmError."""

    kind: str
    rendered = False
    may_pause = False  # whether a gap in its stamps is a pause of the recorder, not the camera
    road_crop: tuple[float, float, float, float] | None = None  # set for a known camera
    car = CarSettings()  # set for a known car

    def __init__(self, name: str, path: Path, settings: SourceSettings) -> None:
        self.name = readable(name).replace("|", "_")  # Windows unpacks "|" as "_"
        self.path = path
        self.settings = settings
        self.notes: list[str] = []  # the problems that reading has found so far
        self.stretches: tuple[tuple[float, float], ...] = (WHOLE_DRIVE,)  # [s] to be read
        self.began = 0  # the first frame's stamp; known once frames() has begun
        self.missing_frames = 0  # frames with a time but no picture; known after frames()

    @property
    def route(self) -> str:
        """The name of the recording that this drive is, or is a part of."""
        return self.name

    @cached_property
    def fingerprint(self) -> str:
        """A short id from the sizes of its files, which tells it from a drive of the same name."""
        sizes = sorted(os.path.getsize(file) for file in self.sources() if os.path.isfile(file))
        return f"d{zlib.crc32(repr(sizes).encode()):08x}"  # a letter, or a spreadsheet sees 1e5

    @abstractmethod
    def sources(self) -> Sequence[Path | str]:
        """List the files that the drive is read from. A change in one invalidates its cache."""

    @abstractmethod
    def signals(self) -> Found:
        """Read the signals as they were logged."""

    def log(self) -> Log:
        """Read the signals, clean them, and convert them to degrees and m/s."""
        return self.convert(self.signals())

    @property
    def image_topic(self) -> str:
        """The camera's topic, which is empty unless the drive is a bag."""
        return ""

    def lens(self) -> tuple[Lens, str] | None:
        """Return the lens of the uncut frames and the name of its source, if it was recorded."""
        return None

    def lacks_steering(self) -> str:
        """Say why the drive has no steering, or return "" if it has some. No signal is read."""
        return ""

    def log_if_any(self) -> Log:
        """Read the signals, or return empty ones if the drive has no steering."""
        if reason := self.lacks_steering():
            self.note(f"its frames have no labels: {reason}")
            return Log(Signal([], []), Vehicle(False, self.settings.steering_ratio))
        return self.log()

    @abstractmethod
    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        """Yield every frame, uncut, with its stamp in nanoseconds."""

    def unread_frames(self) -> Iterator[tuple[int, Unread]]:
        """Yield the frames within the stretches, cut to the region of interest but not decoded."""
        roi, count, chosen = self.settings.roi or WHOLE, 0, 0
        for count, (stamp, each) in enumerate(self.whole_frames(), 1):
            self.began = stamp if count == 1 else self.began
            if (stamp - self.began) / NANOSECONDS >= self.stretches[-1][1]:
                break
            if self.holds(stamp):
                chosen += 1
                yield stamp, each if isinstance(each, BadFrameError) else cut_out(each, roi)
        if count and not chosen:
            raise self.no_frames_error()

    def holds(self, stamp: int) -> bool:
        """Tell whether a stamp lies in a stretch. One before the first frame counts as 0 s."""
        seconds = max(round((stamp - self.began) / NANOSECONDS, 6), 0.0)
        return any(start <= seconds < end for start, end in self.stretches)

    def no_frames_error(self) -> IcnlmError:
        start = self.stretches[0][0]
        return IcnlmError(
            f"{self.path}: has no frame in the stretch from {start:g} s; check --start and --spans"
        )

    def frames(self) -> Iterator[tuple[int, Picture]]:
        """Yield the frames of ``unread_frames``, decoded at full resolution."""
        for stamp, each in self.unread_frames():
            yield stamp, each if isinstance(each, BadFrameError) else attempt(settle, each)

    def frame_count(self) -> int:
        """Return the number of frames if it is known without reading them, or else 0."""
        return 0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def count_missing(self, frames: int) -> None:
        """Record how many of a video's frames could not be decoded."""
        self.missing_frames = frames
        if frames:
            self.note(f"{frames} video frames are damaged, or cut off from their key frame")

    def explain(self, error: IcnlmError) -> str:
        """Return an error's message, with the drive's path in front unless it is already there."""
        place = str(self.path) if self.path.suffix != ".zip" else f"{self.path}, {self.name}"
        return str(error) if str(self.path) in str(error) else f"{place}: {error}"

    def convert(self, found: Found) -> Log:
        try:
            return make_log(found, self.settings, self.note)
        except MissingOptionError as error:
            raise MissingOptionError(f"{self.path}: {error}") from error

    def even_stamps(self, indices: ArrayLike, rate: float | None = None) -> Array:
        """Make evenly spaced stamps for frames that have no capture times."""
        rate = rate or self.settings.frame_rate or USUAL_FRAME_RATE
        self.note(f"no capture times; taken as {rate:g} Hz (--frame-rate)")
        seconds = 1 + np.asarray(indices) / rate  # a stamp of 0 means unset
        return np.round(seconds * NANOSECONDS).astype(np.int64)


def attempt(decode: Callable[[Any], _Source], source: Any) -> _Source | BadFrameError:
    """Return the result of ``decode``, or the BadFrameError that it raises."""
    try:
        return decode(source)
    except BadFrameError as error:
        return error
