"""Writing rendered frames as a segment in comma2k19's layout."""

from collections.abc import Iterable
from pathlib import Path

import av
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.drives.comma2k19 import FRAME_TIMES, SPEED, STEERING, VIDEO

RATE = 20  # [Hz]


def write_array(path: Path, values: Array) -> None:
    """Save an array as comma2k19 does, in a file with no extension."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        np.save(file, values)


def write_segment(
    folder: Path, times: Array, angles: Array, speed: float, frames: Iterable[Array], quality: int
) -> None:
    """Write RGB frames and steering-wheel degrees. ``quality`` is x265's CRF: lower is better."""
    write_array(folder / FRAME_TIMES, times)
    for signal, values in ((STEERING, angles), (SPEED, np.full(len(times), speed))):
        write_array(folder / signal / "t", times)
        write_array(folder / signal / "value", values)
    options = {"preset": "ultrafast", "x265-params": f"log-level=none:bframes=0:crf={quality}"}
    with (folder / VIDEO).open("wb") as file, av.open(file, "w", format="hevc") as container:
        stream = container.add_stream("libx265", RATE, options)
        for index, rgb in enumerate(frames):
            if not index:
                stream.height, stream.width, _ = rgb.shape
            container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, format="rgb24")))
        container.mux(stream.encode(None))
