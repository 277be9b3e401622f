"""The health path: the whole frame's statistics, the camera's mount, and a still picture.

None of this feeds the steering of a new model, so it can wait until a frame has been answered.
"""

import functools
import math
from collections.abc import Callable

import cv2
import numpy as np

from icnlm_ros.camera import motion
from icnlm_ros.camera.frame import Frame, halve
from icnlm_ros.camera.frozen import SAMPLE_SIZE, StillnessWatcher
from icnlm_ros.camera.image_statistics import LENGTH, describe_image
from icnlm_ros.camera.mount import Mount, MountWatcher
from icnlm_ros.camera.shortcut import Planes
from icnlm_ros.common.sequence import JITTER, LONGEST_GAP
from icnlm_ros.common.units import NANOSECONDS, Array

PERIOD = 0.2  # [s] of the mount, and of a new model's statistics
_SUDDEN = 0.8  # of any value of a glance, from one frame to the next; all are logs


class HealthWatcher:
    """Follows one camera. It describes a frame each ``period``, and after any sudden change.

    The description falls on the frame that completes a pair for the mount, so that the other frames
    have little to do.
    """

    def __init__(self, heading: tuple[float, ...] | None, period: float) -> None:
        """Without a ``heading``, the mount is not watched."""
        self._period, self._stillness = period, StillnessWatcher()
        self._mount = MountWatcher(heading, PERIOD) if heading else None
        self._described = -math.inf  # the stamp of the frame that ``image_stats`` is of
        self._described_pairs = 0
        self._glance: Array | None = None
        self.image_stats: Array = np.zeros(LENGTH, np.float32)
        self.still_time = 0.0  # [s] since the picture last showed something new

    def is_fresh(self, stamp: int) -> bool:
        """Tell whether the statistics are recent enough to judge a frame with this stamp by."""
        age = (stamp - self._described) / NANOSECONDS
        return bool(self._period) and 0 < age <= LONGEST_GAP

    def watch_mount(self, stamp: int, small: Callable[[], Frame]) -> Mount:
        """Give the next frame to the mount's watcher alone, which calls ``small`` on demand."""
        return self._mount.update(stamp, small) if self._mount else Mount()

    def update(self, pixels: Frame | Planes, stamp: int, glance: Array) -> None:
        """Take the next frame."""
        small = functools.cache(lambda: overview(pixels))
        mount = self.watch_mount(stamp, small)
        pairs = self._mount.pairs if self._mount else 0
        last, self._glance = self._glance, glance
        is_recent = 0 < (stamp - self._described) / NANOSECONDS < self._period - JITTER
        is_sudden = last is None or cv2.norm(glance, last, cv2.NORM_INF) > _SUDDEN
        if is_due := is_sudden or not is_recent or pairs != self._described_pairs:
            self.image_stats = describe(small(), mount)
            self._described, self._described_pairs = stamp, pairs
        thumbnail = pixels.sampled_for_grey(*SAMPLE_SIZE)
        self.still_time = self._stillness.update(stamp, thumbnail, is_due and bool(self._period))


def overview(pixels: Frame | Planes) -> Frame:
    """Shrink the whole frame to the size that the statistics and the mount's watcher take."""
    return pixels.sampled_for_grey(motion.WIDTH, motion.HEIGHT)


def describe(small: Frame, mount: Mount) -> Array:
    """Return the statistics of an ``overview``."""
    return describe_image(cv2.cvtColor(halve(small), cv2.COLOR_RGB2GRAY), mount)
