"""What the simulator drives along: a path, and the camera's view from any pose near it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import CarSettings, FilterSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.warp import warp_frame
from icnlm_ros.training.data.replay.playback import Shot


class Moment(NamedTuple):
    """One frame on the path. Where the tire angle is NaN, the driver keeps the wheel."""

    stamp: int
    speed: float  # [m/s]
    tire_angle: float  # [rad] that follows the path until the next moment
    view: Callable[[float, float], Array | None]  # RGB, from an offset and a heading
    assumed: bool = False  # the speed; a supervisor would not know it


def check_course(drive: Drive, car: CarSettings) -> Geometry:
    """Return the geometry, or raise an error that names all that a simulation lacks."""
    lacking = [Geometry.lacking(car)]
    with suppress(IcnlmError):  # playing the drive reports it
        if car.assume_speed is None and not drive.log().has_speed:
            lacking.append("a speed (--speed or --assume-speed)")
    geometry = Geometry.of(car)
    if geometry is None or any(lacking):
        raise IcnlmError(
            f"{drive.path}: simulating needs {', '.join(filter(None, lacking))}; "
            "give what is lacking as options or in --config"
        )
    return geometry


def recorded_moments(
    shots: Iterable[Shot],
    geometry: Geometry,
    assumed_speed: float | None,
    steering_ratio: float,
    filters: FilterSettings,
) -> Iterator[Moment]:
    """Yield one drive's frames, warped on demand. ``assumed_speed`` replaces a missing log."""
    for shot in shots:
        speed = shot.speed if assumed_speed is None else assumed_speed
        tire_angle = math.radians(shot.wheel_angle / (shot.steering_ratio or steering_ratio))
        if reason := _why_left_to_the_driver(shot.wheel_angle, speed, filters):
            notes.drop_frames(reason, 1)
            tire_angle = math.nan
        yield Moment(
            shot.stamp,
            speed,
            tire_angle,
            functools.partial(_view, shot.rgb, geometry),
            assumed_speed is not None,
        )


def _why_left_to_the_driver(wheel_angle: float, speed: float, filters: FilterSettings) -> str:
    if math.isnan(wheel_angle):
        return "unlabelled"
    if math.isnan(speed):
        return "without a speed"
    if speed < (lowest := filters.min_speed or 0.0):
        return f"below {lowest:g} m/s"
    if filters.max_angle is not None and abs(wheel_angle) > filters.max_angle:
        return f"beyond {filters.max_angle:g} degrees"
    return ""


def _view(rgb: Array | None, geometry: Geometry, offset: float, heading: float) -> Array | None:
    return None if rgb is None else warp_frame(rgb, geometry, offset, heading)
