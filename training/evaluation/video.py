"""The overlay as an mp4."""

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
    """Plays at the pace of the stamps, one drive after another."""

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
        """``prediction`` may be a SteeringDistribution. ``tire_angle`` is the driver's, or NaN.

        ``geometry`` is of the car that recorded the frame, if that is not the model's.
        """
        span, geometry = self._model.largest_tire_angle, geometry or Geometry.of(self._model.car)
        picture = overlay.draw_overlay(
            rgb, prediction, decision.state, decision.description, span, geometry
        )
        overlay.annotate(picture, tire_angle, span, note)
        self.add_picture(stamp, picture)

    def add_picture(self, stamp: int, picture: Array) -> None:
        """Add an overlay that is drawn already."""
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
    """The file appears once the block has ended well. No path gives no video."""
    if path is None:
        yield None
        return
    with atomic_file(path) as stream, av.open(stream, "w", format="mp4") as container:
        video = OverlayVideo(container, model)
        yield video
        video.flush()
