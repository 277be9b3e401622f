"""Reading a video file's frames and their times."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.stream import Disposition

from icnlm_ros.camera.lens import same_shape
from icnlm_ros.camera.shortcut import Source
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import DamageError, IcnlmError, MissingOptionError, one_line
from icnlm_ros.training.data.drives.video import hdr, packets

_SUFFIXES = ".mp4 .m4v .mov .mkv .webm .avi .ts .mts .m2ts .h264 .264 .h265 .265 .hevc"
_BARE = ("h264", "hevc")  # streams with no container, and so no times
# FFmpeg detects the format from the content, and some, such as playlists, open further files.
_OPTIONS = {"format_whitelist": "mov,matroska,avi,mpegts,h264,hevc", **packets.PIXEL_LIMIT}


def is_video_name(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES.split() and not path.name.startswith(".")


class _Index(NamedTuple):
    """A video's packets, in decoding order."""

    times: Array | None  # [ns]
    shown: Array  # False where an edit list hides the frame
    first_key: int
    bare: bool


class VideoFile:
    """A video whose frames are numbered from 0 in display order, including undecodable ones."""

    def __init__(self, path: Path, track: str | None, note: Callable[[str], None]) -> None:
        """Choose the video track by ``track``, the value of --images, which counts from 1."""
        self.path, self._track, self._note = path, track or "", note

    def __len__(self) -> int:
        return int(self._index.shown.sum())

    @property
    def times(self) -> Array | None:
        """The nanoseconds since the first frame, or None if the file stores no times."""
        if (times := self._index.times) is None:
            return None
        shown = np.sort(times[self._index.shown])
        return shown - shown[0]

    @property
    def leading(self) -> int:
        """The number of frames before the first key frame, which no program can show."""
        return max(int(self._frame_numbers[self._index.first_key]), 0)

    def frames(self, whole: bool) -> Iterator[tuple[int, Source]]:
        """Yield numbered frames. A bare stream ends at its first loss; ``whole`` means uncut."""
        bare, expected = self._index.bare, self.leading
        with self._open() as (stream, demuxed):
            # A hidden key frame must be decoded too, or the frames after it count as damaged.
            unhidden = (av.Packet(bytes(each)) if each.is_discard else each for each in demuxed)
            decoder, shape = stream.codec_context, float(stream.sample_aspect_ratio or 1)
            if not same_shape(shape, 1):
                self._note(
                    f"its pixels are not square, so its frames are made {shape:.3g} times as wide"
                )
            if curve := hdr.CURVES.get(decoder.color_trc):
                self._note(f"it is HDR ({curve}), and is converted to ordinary colours")
            for number, frame in packets.decode(
                decoder, unhidden, self._frame_numbers, whole or not bare, pixel_shape=shape
            ):
                if bare and number != expected:
                    return
                expected += 1
                if number < len(self):
                    yield number, frame

    @cached_property
    def _frame_numbers(self) -> Array:
        """Each packet's frame number, which is out of range for a hidden packet."""
        times, shown = self._index[:2]
        order = np.arange(len(shown)) if times is None else np.argsort(times, kind="stable")
        return np.argsort(order) - np.argmax(shown[order])

    @cached_property
    def _index(self) -> _Index:
        with self._open() as (stream, demuxed):
            bare, unit = stream.container.format.name in _BARE, stream.time_base
            rows = [(each.pts, each.dts, each.is_discard, each.is_keyframe) for each in demuxed]
        if not any(key for *_, key in rows) or all(hidden for _, _, hidden, _ in rows):
            raise DamageError(f"{self.path}: the video holds no frame that can be decoded")
        shows, decodes, hidden, keys = zip(*rows, strict=True)
        ticks = decodes if None in shows else shows
        times = None
        if not bare and unit and None not in ticks:
            times = np.array([round(tick * unit * NANOSECONDS) for tick in ticks], np.int64)
            if len(np.unique(times)) < len(times):
                raise IcnlmError(f"{self.path}: the video's times repeat; split it there")
        return _Index(times, ~np.array(hidden), keys.index(True), bare)

    @contextmanager
    def _open(self) -> Iterator[tuple[av.VideoStream, Iterator[packets.Packet]]]:
        try:
            container = av.open(
                str(self.path.absolute()), options=_OPTIONS, metadata_errors="ignore"
            )
        except av.FFmpegError as error:
            raise IcnlmError(
                f"{self.path}: not a whole video ({one_line(error)}); "
                "an MP4 whose recording was cut off must be repaired first"
            ) from error
        with container:
            stream = self._choose(container.streams.video)
            yield stream, _until_damage(container.demux(stream))

    def _choose(self, streams: Sequence[av.VideoStream]) -> av.VideoStream:
        """Return the named track, or else the largest, which is a dashcam's front camera."""
        tracks = [
            each
            for each in streams
            if each.codec_context is not None and not each.disposition & Disposition.attached_pic
        ]
        if not tracks:
            raise DamageError(f"{self.path}: holds no video that can be decoded")
        if not tracks[1:]:
            return tracks[0]
        sizes = ", ".join(f"{n} is {t.width}x{t.height}" for n, t in enumerate(tracks, 1))
        if self._track.isdecimal() and 1 <= int(self._track) <= len(tracks):
            return tracks[int(self._track) - 1]
        if self._track:
            raise MissingOptionError(f"{self.path}: --images names none of its tracks ({sizes})")
        largest = max(tracks, key=lambda each: each.width * each.height)
        self._note(
            f"of its video tracks ({sizes}), {tracks.index(largest) + 1} is used; "
            "--images NUMBER chooses another"
        )
        return largest


def _until_damage(demuxed: Iterator[packets.Packet]) -> Iterator[packets.Packet]:
    with suppress(av.FFmpegError):
        yield from (packet for packet in demuxed if packet.size)
