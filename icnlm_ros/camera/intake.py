"""Taking in one camera's frames in order, for training, the evaluation and the node alike."""

from contextlib import suppress
from typing import NamedTuple

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.frozen import RepeatCounter
from icnlm_ros.camera.glance import glance_at
from icnlm_ros.camera.health import HealthWatcher, describe, overview
from icnlm_ros.camera.image_statistics import READ
from icnlm_ros.camera.mount import Mount
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.camera.shortcut import Planes, Source, settle
from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.prediction import BadFrameError, FrameStatus

FROZEN_REPEATS = 3  # a camera may deliver one frame twice when it converts rates


class Sample(NamedTuple):
    """All that is kept of a frame."""

    image: Array  # the network's input, 8-bit RGB
    glance: Array  # for the head
    image_stats: Array  # for the checks; they are of this whole frame, or of a recent one
    still_time: float = 0.0  # [s] since the picture last showed something new
    repeated: bool = False  # it has no stamp, and would be frozen if it had one


class FrameIntake:
    """Preprocesses frames, and refuses those that show a fault."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        frozen_repeats: int = FROZEN_REPEATS,
        watch_mount: bool = True,
        refuse_unstamped: bool = True,
    ) -> None:
        """Set ``frozen_repeats`` to 0 for images that are not a sequence.

        Without ``refuse_unstamped``, a frozen frame that has no stamp is only marked as repeated.
        """
        self._preprocessing = preprocessing
        self._frozen_repeats, self._refuse_unstamped = frozen_repeats, refuse_unstamped
        self._repeats, self._stamp = RepeatCounter(), 0
        heading = preprocessing.heading or (0.5, preprocessing.crop[0])
        self._health = HealthWatcher(heading if watch_mount else None, preprocessing.health_period)
        self._unchecked: tuple[Frame | Planes, int, Array] | None = None
        self._is_single = True

    @property
    def image_stats(self) -> Array:
        """The statistics that the next frame of the sequence will be judged by."""
        return self._health.image_stats

    def accept(self, frame: Source, stamp: int | None = None) -> Sample:
        """Preprocess a frame, or raise BadFrameError. Without a stamp, it is a single image.

        The health path runs here only if it has no recent result. So call ``check_health`` next.
        """
        preprocessing, self._unchecked, self._is_single = self._preprocessing, None, stamp is None
        preprocessing.check_aspect_ratio(frame)
        pixels = preprocessing.resizable(frame)
        image = preprocessing.input_image(pixels)
        glance = glance_at(image)
        repeated = bool(self._frozen_repeats) and self._is_frozen(image, frame, stamp or 0)
        if repeated and (stamp is not None or self._refuse_unstamped):
            raise BadFrameError(FrameStatus.FROZEN, "the camera repeats its frames bit for bit")
        if stamp is None:
            image_stats = describe(overview(pixels), Mount())
        else:
            self._unchecked = pixels, stamp, glance
            if not self._health.is_fresh(stamp):
                self.check_health()
            image_stats = self._health.image_stats
        glance = glance if preprocessing.health_period else image_stats[READ]
        return Sample(image, glance, image_stats, repeated=repeated)

    def check_health(self) -> float:
        """Run the health path on the frame that was just accepted, and return its still time."""
        if unchecked := self._unchecked:
            self._unchecked = None
            self._health.update(*unchecked)
        return 0.0 if self._is_single else self._health.still_time

    def pass_over(self, frame: Source, stamp: int) -> None:
        """Skip a frame, but still use it to watch the mount."""
        with suppress(BadFrameError):
            self._preprocessing.check_aspect_ratio(frame)
            self._health.watch_mount(stamp, lambda: overview(self._preprocessing.resizable(frame)))

    def _is_frozen(self, image: Array, frame: Source, stamp: int) -> bool:
        if self._stamp - stamp > LONGEST_GAP * NANOSECONDS:  # a recording has begun again
            self._repeats = RepeatCounter()
        self._stamp = stamp
        return self._repeats.count(image, lambda: self._cropped(frame)) >= self._frozen_repeats

    def _cropped(self, frame: Source) -> Array:
        return settle(frame).resizable().part(self._preprocessing.crop).pixels
