"""A model car's track as its camera sees it. All of its sizes grow with the wheelbase."""

import math

import cv2
import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.training.simulator.indoor_track.circuit import Circuit
from icnlm_ros.training.simulator.indoor_track.room import LANE, Room
from icnlm_ros.training.simulator.rendered_road.faults import Fault

SPEED = 1.5  # [m/s]
FRAME_SIZE = (160, 120)  # a Donkeycar's
_CAMERA_AHEAD = 0.6  # [wheelbases] of the rear axle
_SENSOR_NOISE = 3.0  # [levels]
_FOG, _FOG_SCALE = 190, 15.0  # its grey level, and how much denser it is than on the road


class IndoorTrack:
    """The seed chooses the track and its room, which are the same in both directions."""

    full_lock = math.radians(28)
    servo_rate = 4.0  # [rad/s]
    length = math.inf

    def __init__(
        self,
        seed: int,
        geometry: Geometry,
        size: tuple[int, int] = FRAME_SIZE,
        clockwise: bool = False,
        fault: Fault | None = None,
    ) -> None:
        self.geometry, self._size, self._fault = geometry, size, fault
        self.road = Circuit(seed, geometry.wheelbase, clockwise)
        self.room = (LANE - 1) / 2 * geometry.wheelbase  # for a car as wide as its wheelbase
        self._scene = Room(self.road, seed, geometry, size[0] / size[1])
        self._random = np.random.default_rng([seed, 2])

    def view(
        self, time: float, offset: float, heading: float, station: float, fault_time: float
    ) -> Array:
        """Return the camera's RGB frame at this offset [m] and heading [rad], both leftwards."""
        fault, bearing = self._fault, self.road.bearing(station) + heading
        x, y, _ = self.road.place(station, offset)
        ahead = _CAMERA_AHEAD * self.geometry.wheelbase
        x, y = x + ahead * math.cos(bearing), y + ahead * math.sin(bearing)
        rgb, distances = self._scene.paint(x, y, bearing + (fault.slip(fault_time) if fault else 0))
        if fault is not None:
            clear = np.exp(-3 * _FOG_SCALE * distances / fault.visibility(fault_time))
            rgb = cv2.blendLinear(rgb, np.full_like(rgb, _FOG), clear, 1 - clear)
            rgb = fault.on_lens(rgb, fault_time)
        rgb = cv2.resize(rgb, self._size, interpolation=cv2.INTER_AREA)
        grain = self._random.standard_normal(rgb.shape, np.float32)
        exposure = 0.9 + 0.15 * math.sin(time / 5)
        return cv2.addWeighted(rgb, exposure, grain, _SENSOR_NOISE, 0, dtype=cv2.CV_8U)
