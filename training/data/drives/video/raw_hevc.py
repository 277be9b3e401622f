"""Raw HEVC, decoded so that frame k is the k-th frame that was recorded."""

from collections import deque
from collections.abc import Iterator
from typing import IO

import av

from icnlm_ros.camera.shortcut import Source
from icnlm_ros.errors import DamageError, one_line
from icnlm_ros.training.data.drives.video.packets import MAX_REORDERING, PIXEL_LIMIT
from icnlm_ros.training.data.drives.video.pictures import Converter

_DOUBTFUL_TAIL = 2  # last frames whose numbers may be wrong if a reordered stream is cut


def decode_hevc(stream: IO[bytes], expected: int) -> Iterator[Source]:
    """Yield the frames up to the first damage.

    The stream has no times, so after a lost frame each later one would get its neighbour's label.
    Packets are therefore numbered, and a frame is yielded only once all earlier ones are decoded.
    """
    waiting: deque[Source] = deque()
    newest = given = 0
    reordered = False
    convert = Converter()
    for count, frame in enumerate(_decode(stream), start=1):
        if frame.pts is None or frame.is_corrupt or len(waiting) > 2 * MAX_REORDERING:
            break
        reordered |= frame.pts + 1 < newest
        newest = max(newest, frame.pts + 1)
        waiting.append(convert(frame))
        if count == newest:
            while len(waiting) > (_DOUBTFUL_TAIL if reordered and count < expected else 0):
                given += 1
                yield waiting.popleft()
    if not given:
        raise DamageError("the video holds no frame that can be decoded")


def _decode(stream: IO[bytes]) -> Iterator[av.VideoFrame]:
    try:
        container = av.open(stream, "r", format="hevc", options={**PIXEL_LIMIT, "probesize": "32"})
    except av.FFmpegError as error:
        raise DamageError(f"the video is not HEVC ({one_line(error)})") from error
    with container:
        decoder = container.streams.video[0].codec_context
        decoder.options = {**PIXEL_LIMIT, "err_detect": "explode"}
        decoder.thread_count = 1  # drives are decoded side by side
        try:
            for number, packet in enumerate(container.demux(video=0)):
                packet.pts = number
                yield from decoder.decode(packet)
        except av.FFmpegError:
            return
