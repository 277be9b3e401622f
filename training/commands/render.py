"""``icnlm render``: a simulated recording of a model car on an indoor track."""

from collections.abc import Sequence
from pathlib import Path

from icnlm_ros.camera.frame import check_size
from icnlm_ros.camera.geometry import Geometry, is_model_car
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import Settings
from icnlm_ros.training.data.survey.lenses import with_lens
from icnlm_ros.training.simulator.indoor_track.driver import record_laps
from icnlm_ros.training.simulator.indoor_track.track import FRAME_SIZE, IndoorTrack


def render_laps(
    out: Path, track: int, seconds: float, size: Sequence[int] | None, settings: Settings
) -> None:
    """Record so many seconds in each direction, with the car and the camera of the settings."""
    width, height = size or FRAME_SIZE
    check_size(width, height)
    car = with_lens(settings, [], width / height)
    if (geometry := Geometry.of(car)) is None:
        raise IcnlmError(f"rendering needs the car and its camera; add {Geometry.lacking(car)}")
    if not is_model_car(geometry.wheelbase):
        raise IcnlmError(
            f"a wheelbase of {geometry.wheelbase:g} m is not a model car's; give it in metres"
        )
    tracks = {
        name: IndoorTrack(track, geometry, (width, height), clockwise=name == "clockwise")
        for name in ("anticlockwise", "clockwise")
    }
    record_laps(out, tracks, seconds, settings.simulation.steering_delay, settings.train.seed)
