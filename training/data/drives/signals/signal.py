"""A drive's signals, both as they were logged and as they label its frames."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.steering import Convention
from icnlm_ros.common.units import NANOSECONDS, Array

LONGEST_GAP = NANOSECONDS // 2  # between the two samples that label a frame
_TAKEOVER = 3 * NANOSECONDS  # in which a driver brings the car back to its lane


class Signal:
    """Samples at integer nanoseconds. With ``hold``, each value is held until the next."""

    def __init__(self, stamps: ArrayLike, values: ArrayLike, hold: bool = False) -> None:
        self.stamps, first = np.unique(np.asarray(stamps, np.int64), return_index=True)
        self.values, self.hold = np.asarray(values, np.float64)[first], hold
        self.values[~np.isfinite(self.values)] = np.nan

    def at(self, stamps: ArrayLike) -> Array:
        """Interpolate linearly. The result is NaN outside the samples and within a long gap."""
        stamps = np.asarray(stamps, np.int64)
        if self.hold or not len(self.stamps):
            return np.append(np.nan, self.values)[np.searchsorted(self.stamps, stamps, "right")]
        after = np.minimum(np.searchsorted(self.stamps, stamps), len(self.stamps) - 1)
        before = np.maximum(after - 1, 0)
        gap = self.stamps[after] - self.stamps[before]
        share = (stamps - self.stamps[before]) / np.maximum(gap, 1)
        values = self.values[before] + share * (self.values[after] - self.values[before])
        inside = (share >= 0) & (share <= 1) & (gap > 0) & (gap <= LONGEST_GAP)
        exact = stamps == self.stamps[after]
        return np.where(exact, self.values[after], np.where(inside, values, np.nan))

    def with_values(self, values: ArrayLike) -> "Signal":
        return Signal(self.stamps, values, self.hold)

    def without(self, unusable: Array) -> "Signal":
        return self.with_values(np.where(unusable, np.nan, self.values))

    def earlier(self, seconds: float) -> "Signal":
        return Signal(self.stamps - round(seconds * NANOSECONDS), self.values, self.hold)


class Raw(NamedTuple):
    """A signal in its own unit and on its own clock."""

    source: str  # its topic or file
    signal: Signal
    frames: Array | None = None  # the frames' stamps, if the signal has stamps of its own
    moments: Array | None = None  # each frame's time on the signal's clock, if it differs, or -1
    published: bool = False  # whether it comes from a topic, which can have several publishers

    def on_frame_clock(self) -> Signal:
        if self.frames is None or self.moments is None:
            return self.signal
        return Signal(self.frames, self.signal.at(self.moments), self.signal.hold)


class Found(NamedTuple):
    """A drive's signals as logged. ``stated`` is the format's steering convention."""

    steering: Raw
    stated: Convention
    speed: Raw | None = None  # [m/s]
    throttle: Raw | None = None  # or any command that is below zero in reverse
    engaged: Raw | None = None  # 1 while a controller steers, and 0 while a person does


class Vehicle(NamedTuple):
    """How a drive's degrees relate to the steering wheel."""

    measures_tire: bool
    steering_ratio: float | None

    def to_wheel(self, fallback_ratio: float) -> float:
        """Return the factor from the drive's degrees to degrees of its steering wheel."""
        return (self.steering_ratio or fallback_ratio) if self.measures_tire else 1.0


@dataclass(frozen=True)
class Log:
    """A drive's signals: steering in degrees, left positive, and speed in m/s."""

    steering: Signal
    vehicle: Vehicle
    speed: Signal | None = None
    read_as: Convention = Convention()  # noqa: RUF009
    engaged: Signal | None = None  # as in Found

    def is_engaged(self, stamps: ArrayLike) -> Array:
        """Tell for each stamp whether a controller steers."""
        return self.engaged.at(stamps) > 0 if self.engaged else np.zeros(np.shape(stamps), bool)

    def in_takeover(self, stamps: ArrayLike) -> Array:
        """Tell for each stamp whether a person steers, and a controller did a moment before."""
        if self.engaged is None:
            return np.zeros(np.shape(stamps), bool)
        flags = self.engaged.values > 0
        ends = self.engaged.stamps[1:][flags[:-1] & ~flags[1:]]
        last = np.append(-_TAKEOVER, ends)[np.searchsorted(ends, stamps, "right")]
        return (stamps - last < _TAKEOVER) & ~self.is_engaged(stamps)

    @property
    def has_speed(self) -> bool:
        return self.speed is not None and bool(np.isfinite(self.speed.values).any())
