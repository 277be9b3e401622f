"""What every reader gives: frames in order, and the signals that label them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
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
_Read = TypeVar("_Read", bound=Source)


class Drive(ABC):
    """One unbroken recording. Making one reads nothing; reading a damaged one raises IcnlmError."""

    kind: str
    rendered = False
    may_pause = False  # whether a gap in its times is the recorder's, while the camera ran on
    road_crop: tuple[float, float, float, float] | None = None  # if the camera is a known one
    car = CarSettings()  # likewise

    def __init__(self, name: str, path: Path, settings: SourceSettings) -> None:
        self.name = readable(name).replace("|", "_")  # Windows has no pipe, so both are one name
        self.path = path
        self.settings = settings
        self.notes: list[str] = []  # what reading has found amiss so far
        self.stretches: tuple[tuple[float, float], ...] = (WHOLE_DRIVE,)  # [s] that are read
        self.began = 0  # the first frame's stamp; known once frames() has begun
        self.missing_frames = 0  # that have a time but no picture; known when frames() has ended

    @property
    def route(self) -> str:
        """The recording that this drive is, or is a part of."""
        return self.name

    @abstractmethod
    def sources(self) -> Sequence[Path | str]:
        """The files whose change makes this another drive."""

    @abstractmethod
    def signals(self) -> Found:
        """As they were logged."""

    def log(self) -> Log:
        """The signals, cleaned and converted."""
        return self.convert(self.signals())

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
        """The same within the stretches, and cut to the region of interest."""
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
        """Whether a stretch holds this stamp. A frame that is out of turn may precede the first."""
        seconds = max(round((stamp - self.began) / NANOSECONDS, 6), 0.0)
        return any(start <= seconds < end for start, end in self.stretches)

    def no_frames_error(self) -> IcnlmError:
        start = self.stretches[0][0]
        return IcnlmError(
            f"{self.path}: has no frame in the stretch from {start:g} s; check --start and --spans"
        )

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

    def convert(self, found: Found) -> Log:
        try:
            return make_log(found, self.settings, self.note)
        except MissingOptionError as error:
            raise MissingOptionError(f"{self.path}: {error}") from error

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
