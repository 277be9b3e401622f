"""Recording a replay, for the player."""

from pathlib import Path

import cv2

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.bags.bag import DISTRIBUTION_TYPE
from icnlm_ros.training.data.drives.bags.message_types import known_types
from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.data.replay.playback import Shot

_PREVIEW_WIDTH = 256  # [px]


class Recorder:
    """A writer of one bag per drive, with the nodes' output, the labels and small previews."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise IcnlmError(
                f"{folder}: cannot record there ({error.strerror}); name another folder"
            ) from error
        known_types()  # loading these during the replay would pause it and cause a handover
        self._folder = folder
        self._drives = 0
        self._writer: BagWriter | None = None
        self._last: Shot | None = None

    def add_shot(self, shot: Shot) -> None:
        if shot is self._last:  # the player has repeated the frame
            return
        if shot.first or self._writer is None:
            self.close()
            folder, drive = self._folder / str(self._drives), shot.drive
            self._writer = BagWriter(
                folder, shot.steering_ratio, drive.rendered, drive.name, drive.fingerprint
            )
            self._drives += 1
        self._last = shot
        self._writer.write_labels(shot.stamp, shot.wheel_angle, shot.speed)
        if shot.rgb is not None:
            scale = min(_PREVIEW_WIDTH / shot.rgb.shape[1], 1.0)
            preview = cv2.resize(shot.rgb, None, fx=scale, fy=scale)
            self._writer.write_image(shot.stamp, preview, "jpeg")

    def add_distribution(self, stamp: int, data: bytes) -> None:
        if self._writer is not None:
            self._writer.write_serialized("steering_distribution", DISTRIBUTION_TYPE, stamp, data)

    def add(self, topic: str, kind: str, data: bytes) -> None:
        """Record any other message, at the time of the last frame."""
        if self._writer is not None and self._last is not None:
            self._writer.write_serialized(topic, kind, self._last.stamp, data)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._writer = None
