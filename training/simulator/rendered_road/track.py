"""Drive a rendered road at a steady speed, with traffic and changing light."""

import functools
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import cv2
import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.data.drives.comma2k19 import RENDERED_DONGLE, STEERING_RATIOS
from icnlm_ros.training.data.drives.segment_writer import RATE, write_segment
from icnlm_ros.training.simulator.course import Moment
from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.painter import HEIGHT, WIDTH, Painter, Pose
from icnlm_ros.training.simulator.rendered_road.road import LANE, SIGHT, Face, Road

GEOMETRY = Geometry(wheelbase=2.7, camera_height=1.4, horizon=0.45, focal_length=1.1)
SPEED = 16.0  # [m/s] all cars drive at this speed
SETTINGS_FILE = "car.yaml"
_STEERING_NOISE = 0.5  # [deg] added to the steering-wheel angle of a recording
_SENSOR_NOISE = 2.0  # [levels]
_ONCOMING_SPACING = 260.0  # [m]
_QUALITY = 14  # nearly lossless, so that a recording's video looks like the live view


class Track:
    """The seed chooses the road, and ``seconds`` its length."""

    full_lock, servo_rate = 0.6, math.inf  # [rad], [rad/s]
    room = (LANE - 1.8) / 2  # [m] to either side, until a wheel of a car 1.8 m wide leaves the lane

    def __init__(
        self, seed: int, seconds: float, fault: Fault | None = None, geometry: Geometry = GEOMETRY
    ) -> None:
        self.geometry, self.length = geometry, SPEED * seconds
        self.seed, self.seconds, self._fault = seed, seconds, fault
        self.road = Road(seed, self.length + _ONCOMING_SPACING)
        self.painter = Painter(self.road, geometry)
        random = np.random.default_rng([seed, 2])
        self._phases = random.uniform(0, 2 * math.pi, 3).tolist()
        self._grain = random.normal(0, _SENSOR_NOISE, (3 * HEIGHT, WIDTH, 3)).astype(np.float32)

    def tire_angle(self, time: float) -> float:
        """Return the tire angle in radians that keeps the car on the lane's centre."""
        return math.atan(self.geometry.wheelbase * self.road.curvature(SPEED * time))

    def view(
        self,
        time: float,
        offset: float = 0.0,
        heading: float = 0.0,
        station: float | None = None,
        fault_time: float | None = None,
    ) -> Array:
        """Return the camera's RGB frame at this offset [m] and heading [rad], both left positive.

        A car at another speed passes its ``station``, and the traffic then keeps pace with it.
        """
        fault, visibility = self._fault, math.inf
        fault_time = time if fault_time is None else fault_time
        if fault is not None:
            heading, visibility = heading + fault.slip(fault_time), fault.visibility(fault_time)
        pose = Pose(SPEED * time if station is None else station, offset, heading)
        rgb = self.painter.paint(pose, self._traffic(pose.station / SPEED), visibility)
        if fault is not None:
            rgb = fault.on_lens(rgb, fault_time)
        light = 0.75 + 0.3 * math.sin(time / 7 + self._phases[0])
        start = round(time * 1000) * 7919 % (2 * HEIGHT - 1)  # a prime scatters the frames
        grain = self._grain[start : start + HEIGHT]
        return cv2.addWeighted(rgb, light, grain, 1, 0, dtype=cv2.CV_8U)

    def moments(self) -> Iterator[Moment]:
        for index in range(round(self.seconds * RATE)):
            time = index / RATE
            stamp = round((1 + time) * NANOSECONDS)
            tire_angle = self.tire_angle(time + 0.5 / RATE)
            yield Moment(stamp, SPEED, tire_angle, functools.partial(self.view, time))

    def _traffic(self, time: float) -> list[tuple[float, list[Face]]]:
        """Return the cars in sight: an occasional oncoming one, and one at a varying lead."""
        _, oncoming_phase, leading_phase = self._phases
        number, passed = divmod(2 * SPEED * time + 40 * oncoming_phase, _ONCOMING_SPACING)
        lead = 160 + 140 * math.sin(time / 11 + leading_phase)
        cars = [
            (_ONCOMING_SPACING - passed, LANE, number),
            (lead, 0.4 * math.sin(time / 3), time // 70 + 0.5),
        ]
        vehicles = []
        for distance, left, identity in cars:
            if distance < SIGHT:
                station = SPEED * time + distance
                colour = tuple(130 + 100 * math.sin(identity * k + self.seed) for k in (2, 3, 5))
                vehicles.append((station, self.road.vehicle(station, left, colour)))
        return vehicles


def record_track(folder: Path, track: Track, segments: int = 1) -> None:
    """Write a drive along the lane's centre in comma2k19's layout, and the car's settings."""
    random = np.random.default_rng([track.seed, 3])
    every_time = np.arange(round(track.seconds * RATE)) / RATE
    for number, times in enumerate(np.array_split(every_time, segments)):
        tire = np.degrees([track.tire_angle(time) for time in times])
        wheel = random.normal(tire * STEERING_RATIOS[RENDERED_DONGLE], _STEERING_NOISE)
        write_segment(
            folder / f"{RENDERED_DONGLE}_track-{track.seed}" / str(number),
            1000.0 + times,
            np.round(wheel, 1),
            SPEED,
            map(track.view, times.tolist()),
            _QUALITY,
        )
    car = {"steering_ratio": STEERING_RATIOS[RENDERED_DONGLE], **asdict(track.geometry)}
    lines = (f"{name}: {value}\n" for name, value in car.items() if value)
    (folder / SETTINGS_FILE).write_text("".join(lines), encoding="utf-8")
