"""Decoding packets of one picture each into numbered frames, leaving out the damaged ones."""

import bisect
import itertools
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeAlias

import av
import numpy as np
from scipy.ndimage import median_filter

from icnlm_ros.camera.frame import MAX_PIXELS
from icnlm_ros.camera.shortcut import Source
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.video.nal_units import LossWatch
from icnlm_ros.training.data.drives.video.pictures import Converter

MAX_REORDERING = 16  # frames, the limit of H.264 and H.265
PIXEL_LIMIT = {"max_pixels": str(MAX_PIXELS)}
_MEDIAN_WINDOW, _GAP_EXCESS = 15, 0.6  # a step 60% above the running median is a gap
_CODECS = {"264|avc": "h264", "265|hevc": "hevc", "av1": "libdav1d", "vp9": "vp9", "vp8": "vp8"}

Packet: TypeAlias = "av.Packet[Any]"
_Decoded = tuple[int, av.VideoFrame]  # with its packet's number


def codec_of(label: str) -> str:
    """Return the decoder's name for a format or an encoder, such as hevc_nvenc, or ""."""
    return next((name for words, name in _CODECS.items() if re.search(words, label.lower())), "")


def open_decoder(name: str) -> av.VideoCodecContext:
    try:
        decoder = av.CodecContext.create(name, "r")
    except ValueError as error:
        raise IcnlmError(f"there is no decoder for the video format {name!r}") from error
    if not isinstance(decoder, av.VideoCodecContext):
        raise IcnlmError(f"{name!r} is not a video format")
    return decoder


def after_gaps(decoder: av.VideoCodecContext, stamps: Array) -> set[int]:
    """Return the packets that follow a lost one, judging by the gaps in their stamps.

    VP8, VP9 and AV1 do not number their pictures, and silently continue from an older one. A stamp
    that is merely late is no gap, because shorter steps follow it.
    """
    if decoder.name in ("h264", "hevc") or len(steps := np.diff(stamps)) < 2:
        return set()
    excess = steps / np.maximum(median_filter(steps, _MEDIAN_WINDOW, mode="mirror"), 1) - 1
    lasting = np.convolve(excess, np.ones(5))[2:-2]
    return set((np.flatnonzero(np.minimum(excess, lasting) > _GAP_EXCESS) + 1).tolist())


def decode(
    decoder: av.VideoCodecContext,
    packets: Iterable[Packet],
    indices: Array,
    whole: bool,
    lost: Collection[int] = (),
    pixel_shape: float = 1.0,
) -> Iterator[tuple[int, Source]]:
    """Yield each intact frame, upright, with its index in display order.

    ``indices`` ranks the packets by their times. Times that only increase may be sending times, so
    the decoder's own reordering then decides. ``whole`` means that the stream's end is not cut off,
    and ``lost`` holds the packets that are known to follow a loss.
    """
    frames = _intact(decoder, packets, lost)
    if np.all(np.diff(indices) > 0):
        frames = _in_display_order(frames, len(indices), whole)
    convert, last = Converter(pixel_shape), -1
    for number, frame in frames:
        if number < len(indices) and indices[number] > last:
            last = int(indices[number])
            yield last, convert(frame)


def _intact(
    decoder: av.VideoCodecContext, packets: Iterable[Packet], lost: Collection[int]
) -> Iterator[_Decoded]:
    losses = LossWatch(decoder.extradata or b"") if decoder.name == "h264" else None
    # The H.264 decoder flags concealed frames itself, and with "explode" refuses intact ones too.
    decoder.options = PIXEL_LIMIT | ({} if losses else {"err_detect": "explode"})
    decoder.thread_count = 1  # drives are decoded side by side
    damage = _Damage()
    for number, packet in enumerate(itertools.chain(packets, [None])):
        if packet is not None:
            packet.pts, packet.dts = number, None
            if number in lost or (losses and losses.follows_a_loss(bytes(packet))):
                damage.add(number)
        try:
            frames = decoder.decode(packet)
        except av.FFmpegError:
            damage.add(number, refused=True)
            continue
        for frame in frames:
            if frame.pts is not None and damage.accepts(frame.pts, frame):
                yield frame.pts, frame


class _Damage:
    """The damaged packets, each of which invalidates the frames up to the next key frame."""

    def __init__(self) -> None:
        self._damaged, self._key = [-1], -2
        self._refused: set[int] = set()

    def add(self, number: int, refused: bool = False) -> None:
        bisect.insort(self._damaged, number)
        if refused:
            self._refused.add(number)

    def accepts(self, number: int, frame: av.VideoFrame) -> bool:
        """Record the next frame in display order, and return whether it is intact."""
        if frame.is_corrupt:
            self.add(number)
        elif frame.key_frame:
            recovering, self._key = not self._is_clear(number), number
            # An open GOP's leading pictures follow its key frame, and no later frame needs them.
            while recovering and self._key + 1 in self._refused:
                self._key += 1
        return self._is_clear(number)

    def _is_clear(self, number: int) -> bool:
        return self._damaged[bisect.bisect_right(self._damaged, number) - 1] <= self._key


def _in_display_order(frames: Iterator[_Decoded], count: int, whole: bool) -> Iterator[_Decoded]:
    """Renumber each group of reordered frames with its packets' numbers, in display order.

    A group is left out if a packet is missing in or after it, since its numbers are then ambiguous.
    """
    waiting: deque[_Decoded] = deque()
    reordered = False
    while True:
        waiting.extend(itertools.islice(frames, 2 * MAX_REORDERING - len(waiting)))
        if not waiting:
            return
        numbers = [number for number, _ in waiting]
        reordered |= numbers != sorted(numbers)
        cuts = (n for n in range(1, len(numbers)) if max(numbers[:n]) < min(numbers[n:]))
        size = next(cuts, len(numbers))
        group = [waiting.popleft()[1] for _ in range(size)]
        first, following = min(numbers), min(numbers[size:], default=count if whole else -1)
        if following == first + size or not reordered:
            yield from enumerate(group, start=first)
