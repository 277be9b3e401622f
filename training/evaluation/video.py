"""Write the overlay as an mp4 video."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import av

from icnlm_ros.camera import overlay
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.files import atomic_file
from icnlm_ros.common.units import Array
from icnlm_ros.handover.policy import Decision
from icnlm_ros.model.model import Model

_MILLISECOND = Fraction(1, 1000)
_USUAL_STEP, _LONGEST_STEP = 50, 1000  # [ms] a longer gap, or a jump back, plays as the usual step


class OverlayVideo:
    """The video plays at the pace of the stamps, one drive after another."""

    def __init__(self, container: av.container.OutputContainer, model: Model) -> None:
        self._container, self._model = container, model
        options = {"preset": "veryfast", "crf": "24", "bf": "0"}
        codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
        self._stream = cast(
            av.VideoStream, container.add_stream(codec, 1000 // _USUAL_STEP, options)
        )
        self._stream.width, self._stream.height = overlay.WIDTH, overlay.HEIGHT
        self._stream.codec_context.time_base = _MILLISECOND
        self._time, self._previous = -_USUAL_STEP, -_LONGEST_STEP

    def add(
        self,
        stamp: int,
        rgb: Array | None,
        prediction: Any,
        decision: Decision,
        tire_angle: float,
        note: str = "",
        geometry: Geometry | None = None,
    ) -> None:
        """Draw and add a frame. ``prediction`` may be a SteeringDistribution.

        ``tire_angle`` is the driver's, or NaN. ``geometry`` defaults to that of the model's car.
        """
        span, geometry = self._model.largest_tire_angle, geometry or Geometry.of(self._model.car)
        picture = overlay.draw_overlay(
            rgb, prediction, decision.state, decision.description, span, geometry
        )
        overlay.annotate(picture, tire_angle, span, note)
        self.add_picture(stamp, picture)

    def add_picture(self, stamp: int, picture: Array) -> None:
        milliseconds = stamp // 1_000_000
        step, self._previous = milliseconds - self._previous, milliseconds
        self._time += step if 0 < step < _LONGEST_STEP else _USUAL_STEP
        frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
        frame.pts, frame.time_base = self._time, _MILLISECOND
        self._container.mux(self._stream.encode(frame))

    def flush(self) -> None:
        self._container.mux(self._stream.encode(None))


@contextmanager
def open_video(path: Path | None, model: Model) -> Iterator[OverlayVideo | None]:
    """Yield a video, or None without a path. The file appears only if the block succeeds."""
    if path is None:
        yield None
        return
    with atomic_file(path) as stream, av.open(stream, "w", format="mp4") as container:
        video = OverlayVideo(container, model)
        yield video
        video.flush()
