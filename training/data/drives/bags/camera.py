"""The frames on a bag's camera topic: single images, or the packets of a video."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import av
import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.camera.frame import undecodable
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import DamageError, MissingOptionError
from icnlm_ros.training.data.drives.bags.clocks import Times, frame_stamps, stamp_of
from icnlm_ros.training.data.drives.bags.sources import SourceCheck
from icnlm_ros.training.data.drives.bags.storage import BagStorage
from icnlm_ros.training.data.drives.drive import Unread, attempt
from icnlm_ros.training.data.drives.video import nal_units, packets

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
VIDEO_TYPES = ("ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo")
_LONGEST_REORDERING = 2 * NANOSECONDS  # a longer step back is a jump of the clock


class Camera:
    """A camera topic, which is read twice: once for its times, and once for its frames.

    If ``frame_id`` is given, messages with another one are skipped.
    """

    def __init__(
        self, storage: BagStorage, topic: str, frame_id: str | None, note: Callable[[str], None]
    ) -> None:
        self._storage, self.topic, self._frame_id, self._note = storage, topic, frame_id, note
        self._check = SourceCheck()

    @property
    def times(self) -> Times:
        """The frames' times, in display order."""
        return self._survey[0]

    def frames(self, encoding: str | None) -> Iterator[tuple[int, Unread]]:
        """Yield each stamp and frame, leaving out video frames that cannot be decoded."""
        times, indices, by_time = self._survey
        if refusal := self._check.refusal(self.topic, self._frame_id, self._note):
            raise MissingOptionError(f"{self._storage.path}: {refusal}")
        stamps = frame_stamps(times).tolist()
        if self._codec:
            yield from ((stamps[index], frame) for index, frame in self._video(indices))
            return
        read = partial(encodings.open_message, encoding=encoding)
        for stamp, (_, message) in zip(stamps, self._messages(by_time), strict=False):
            if message is None:
                yield stamp, undecodable("the message is damaged")
            else:
                yield stamp, attempt(read, message)

    @cached_property
    def _codec(self) -> str:
        """The video decoder's name, or "" for single images."""
        first = next((each for _, each in self._messages() if each is not None), None)
        if self._storage.topics[self.topic].type not in VIDEO_TYPES:
            return packets.codec_of(getattr(first, "format", ""))
        label = getattr(first, "format", None) or getattr(first, "encoding", "")
        return packets.codec_of(label) or label.split(";")[0] or "unnamed"

    @cached_property
    def _survey(self) -> tuple[Times, Array, bool]:
        """The times, each message's index in display order, and whether to read by log time."""
        if self._codec:
            times = Times.of(self.topic, [each[:2] for each in self._packets(self._check)])
            order = _display_order(times.stamps)
            # A converter may take each stamp as the log time, which is then reordered too.
            reordered = np.array_equal(_display_order(times.recorded), order)
            shown = times.take(order) if reordered else times._replace(stamps=times.stamps[order])
            return shown, np.argsort(order), False
        for by_time in (False, True):
            self._check = SourceCheck()
            rows = [(time, stamp_of(each)) for time, each in self._messages(by_time, self._check)]
            if not (times := Times.of(self.topic, rows)).is_shuffled:
                break
        return times, np.arange(len(rows)), by_time

    def _video(self, indices: Array) -> Iterator[tuple[int, Unread]]:
        data = (av.Packet(data) for _, _, data in self._packets())
        decoder, stamps = packets.open_decoder(self._codec), frame_stamps(self.times)
        if lost := packets.after_gaps(decoder, stamps):
            self._note(
                f"by its stamps, the video on {self.topic} has lost packets {len(lost)} times"
            )
        frames = packets.decode(decoder, data, indices, whole=False, lost=lost)
        if (first := next(frames, None)) is None:
            raise DamageError(f"the video on {self.topic} has no key frame that can be decoded")
        yield first
        yield from frames

    def _packets(self, check: SourceCheck | None = None) -> Iterator[tuple[int, int, bytes]]:
        """Yield each picture's log time, stamp and data, with any headers sent before it."""
        headers = b""
        for time, message in self._messages(check=check):
            data = b"" if message is None else bytes(message.data)
            if nal_units.is_only_headers(self._codec, data):
                headers += data
            elif data:
                yield time, stamp_of(message), headers + data
                headers = b""

    def _messages(
        self, by_time: bool = False, check: SourceCheck | None = None
    ) -> Iterator[tuple[int, Any]]:
        """Yield the chosen camera's log times and messages. ``check`` sees every frame id."""
        for _, time, message in self._storage.messages([self.topic], by_time):
            name = getattr(getattr(message, "header", message), "frame_id", None)
            chosen = self._frame_id in (None, name)
            if check and name is not None:
                check.observe(name, message if chosen and not self._codec else None)
            if chosen:
                yield time, message


def _display_order(stamps: Array) -> Array:
    """Return the packets' display order, if the encoder has kept each frame's own stamp."""
    epochs = np.cumsum(np.diff(stamps, prepend=0) < -_LONGEST_REORDERING)
    order, as_sent = np.lexsort((stamps, epochs)), np.arange(len(stamps))
    distinct = np.all(stamps) and np.all(np.diff(stamps[order]))
    return order if distinct and np.all(abs(order - as_sent) <= packets.MAX_REORDERING) else as_sent
