"""What every reader gives: frames in order, and the signals that label them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.region import WHOLE, cut_out
from icnlm_ros.camera.shortcut import Source, settle
from icnlm_ros.common.steering import Convention
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.prediction import BadFrameError
from icnlm_ros.settings import CarSettings, SourceSettings

DEFAULT_STEERING_RATIO = 15.0  # a passenger car's; its use is always reported
_MAX_GAP = NANOSECONDS // 2  # between the two samples that label a frame

Picture = Frame | BadFrameError
Unread = Source | BadFrameError  # its pixels may still be encoded
_Read = TypeVar("_Read", bound=Source)


class Signal:
    """Samples at integer nanoseconds."""

    def __init__(self, stamps: ArrayLike, values: ArrayLike) -> None:
        self.stamps, first = np.unique(np.asarray(stamps, np.int64), return_index=True)
        self.values = np.asarray(values, np.float64)[first]
        self.values[~np.isfinite(self.values)] = np.nan

    def at(self, stamps: ArrayLike) -> Array:
        """Linear interpolation; NaN before the first sample, after the last and across a gap."""
        stamps = np.asarray(stamps, np.int64)
        if not len(self.stamps):
            return np.full(stamps.shape, np.nan)
        after = np.minimum(np.searchsorted(self.stamps, stamps), len(self.stamps) - 1)
        before = np.maximum(after - 1, 0)
        gap = self.stamps[after] - self.stamps[before]
        share = (stamps - self.stamps[before]) / np.maximum(gap, 1)
        values = self.values[before] + share * (self.values[after] - self.values[before])
        inside = (share >= 0) & (share <= 1) & (gap > 0) & (gap <= _MAX_GAP)
        exact = stamps == self.stamps[after]
        return np.where(exact, self.values[after], np.where(inside, values, np.nan))


class Vehicle(NamedTuple):
    """How a drive's degrees relate to the steering wheel."""

    measures_tire: bool
    steering_ratio: float | None

    def to_wheel(self, fallback_ratio: float) -> float:
        """The factor from the drive's degrees to degrees of its steering wheel."""
        return (self.steering_ratio or fallback_ratio) if self.measures_tire else 1.0


@dataclass(frozen=True)
class Log:
    """A drive's signals: steering in degrees, left positive, and speed in m/s."""

    steering: Signal
    vehicle: Vehicle
    speed: Signal | None = None
    positive: str = "left"  # as the recording was read

    @property
    def has_speed(self) -> bool:
        return self.speed is not None and bool(np.isfinite(self.speed.values).any())


class Drive(ABC):
    """One unbroken recording. Making one reads nothing; reading a damaged one raises IcnlmError."""

    kind: str
    rendered = False
    road_crop: tuple[float, float, float, float] | None = None  # if the camera is a known one
    car = CarSettings()  # likewise

    def __init__(self, name: str, path: Path, settings: SourceSettings) -> None:
        self.name = name.replace("|", "_")  # Windows allows no pipe, so both are one name
        self.path = path
        self.settings = settings
        self.notes: list[str] = []  # what reading has found amiss so far
        self.missing_frames = 0  # that have a time but no picture; known when frames() has ended

    @property
    def route(self) -> str:
        """The recording that this drive is, or is a part of."""
        return self.name

    @abstractmethod
    def sources(self) -> list[Path]:
        """The files whose change makes this another drive."""

    @abstractmethod
    def log(self) -> Log:
        """The signals."""

    @property
    def image_topic(self) -> str:
        """In a bag."""
        return ""

    def lens(self) -> tuple[Lens, str] | None:
        """Of its whole frames, if the recording describes it, and the name of that description."""
        return None

    def lacks_steering(self) -> str:
        """If the recording has only a camera, the words for that. It reads no signal."""
        return ""

    def log_if_any(self) -> Log:
        """The signals, or empty ones for work that needs no labels."""
        if reason := self.lacks_steering():
            self.note(f"its frames have no labels: {reason}")
            return Log(Signal([], []), Vehicle(False, self.settings.steering_ratio))
        return self.log()

    @abstractmethod
    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        """Each frame with its stamp in nanoseconds."""

    def unread_frames(self) -> Iterator[tuple[int, Unread]]:
        """The same, cut to the region of interest."""
        roi = self.settings.roi or WHOLE
        for stamp, each in self.whole_frames():
            yield stamp, each if isinstance(each, BadFrameError) else cut_out(each, roi)

    def frames(self) -> Iterator[tuple[int, Picture]]:
        """The same, with all of their pixels."""
        for stamp, each in self.unread_frames():
            yield stamp, each if isinstance(each, BadFrameError) else attempt(settle, each)

    def frame_count(self) -> int:
        """The number of frames, where that is known without reading them; else 0."""
        return 0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def count_missing(self, frames: int) -> None:
        """Of a video whose frames have been read."""
        self.missing_frames = frames
        if frames:
            self.note(f"{frames} video frames are damaged, or cut off from their key frame")

    def explain(self, error: IcnlmError) -> str:
        """A reader's error as one line that names this drive's place once."""
        place = str(self.path) if self.path.suffix != ".zip" else f"{self.path}, {self.name}"
        return str(error) if str(self.path) in str(error) else f"{place}: {error}"

    def make_log(
        self, stamps: ArrayLike, angles: ArrayLike, stated: Convention, speed: Signal | None = None
    ) -> Log:
        """Convert steering by the format's convention, or by the user's where they gave one."""
        convention = stated.overridden_by(self.settings)
        if missing := convention.missing():
            options = (f"--{name.replace('_', '-')} ({hint})" for name, hint in missing.items())
            raise MissingOptionError(
                f"{self.path}: the format does not say what its steering values mean; "
                f"give {' and '.join(options)}"
            )
        degrees = np.asarray(angles, np.float64) * convention.degrees_left
        earlier = np.asarray(stamps, np.int64) - round(self.settings.steering_lag * NANOSECONDS)
        vehicle = Vehicle(convention.measures_tire, convention.steering_ratio)
        return Log(Signal(earlier, degrees), vehicle, speed, str(convention.positive))

    def even_stamps(self, indices: ArrayLike) -> Array:
        """Times for frames that have none."""
        self.note(f"no capture times; taken as {self.settings.frame_rate:g} Hz (--frame-rate)")
        seconds = 1 + np.asarray(indices) / self.settings.frame_rate  # a stamp of 0 means unset
        return np.round(seconds * NANOSECONDS).astype(np.int64)


def attempt(decode: Callable[[Any], _Read], source: Any) -> _Read | BadFrameError:
    """The frame, or the reason why there is none."""
    try:
        return decode(source)
    except BadFrameError as error:
        return error
