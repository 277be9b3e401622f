"""Videos whose frames show their own number, as their brightness."""

from fractions import Fraction

import av
import numpy as np

WIDTH, HEIGHT, COUNT = 64, 48, 30
_STEP, _TEXTURE = 7, np.random.default_rng(0).integers(0, 40, (HEIGHT, WIDTH, 1), np.uint8)


def picture(number):
    return np.repeat(_TEXTURE + np.uint8(_STEP * number), 3, axis=2)


def number_of(frame):
    return round((frame.rgb().mean() - _TEXTURE.mean()) / _STEP)


def encoder_options(encoder, reordered, open_groups=False):
    """Return the options for a key frame every 10 frames."""
    options = f"keyint=10:scenecut=0:b-adapt=0:bframes={3 * reordered}:open-gop={open_groups:d}"
    if encoder == "libx265":
        return {"x265-params": f"{options}:log-level=none:pools=none:repeat-headers=1"}
    return {"x264-params": options}


def frames(milliseconds, make=picture):
    for number, time in enumerate(milliseconds):
        frame = av.VideoFrame.from_ndarray(make(number), format="rgb24")
        frame.pts, frame.time_base = time, Fraction(1, 1000)
        yield frame
    yield None


def encode(encoder, reordered, open_groups=False):
    """Return each packet's frame number and data, in the order of sending."""
    codec = av.CodecContext.create(encoder, "w")
    codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, "yuv420p"
    codec.time_base, codec.framerate = Fraction(1, 1000), Fraction(20)
    codec.options = encoder_options(encoder, reordered, open_groups)
    packets = [p for frame in frames(range(0, 50 * COUNT, 50)) for p in codec.encode(frame)]
    return [(packet.pts // 50, bytes(packet)) for packet in packets]
