"""Paint a room with a taped lane, by following each pixel's ray to the floor or to a wall."""

import cv2
import numpy as np

from icnlm_ros.camera.frame import place_grid
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.training.simulator.indoor_track.circuit import Circuit
from icnlm_ros.training.simulator.rendered_road.painter import HEIGHT, WIDTH

LANE = 3.5  # [wheelbases] between the two tapes
_TAPE, _CLEARANCE, _WALL_HEIGHT = 0.25, 7.0, 12.0  # [wheelbases]
_TEXELS = 20  # in one wheelbase
_FURNITURE, _STAINS = 90, 40


class Room:
    """The seed chooses the floor, the tape and what stands along the walls."""

    def __init__(self, circuit: Circuit, seed: int, geometry: Geometry, aspect: float) -> None:
        self._scale = _TEXELS / geometry.wheelbase  # [texels/m]
        self._height = geometry.camera_height * self._scale
        self._half = round(np.abs(circuit.line).max() * self._scale + _CLEARANCE * _TEXELS)
        random = np.random.default_rng([seed, 1])
        self._texture = np.vstack([self._floor(circuit, random), self._wall(random)])
        slopes = geometry.optics(aspect).undistort(place_grid(WIDTH, HEIGHT))
        rays = np.dstack([slopes, np.ones((HEIGHT, WIDTH))]) @ geometry.rays(aspect).T
        right, self._down, ahead = np.moveaxis(rays, 2, 0).astype(np.float32)
        self._level = ahead - 1j * right
        self._to_floor = self._height / np.maximum(self._down, 1e-6)

    def paint(self, x: float, y: float, bearing: float) -> tuple[Array, Array]:
        """Return the RGB view of a camera above this place, and each pixel's distance in metres."""
        half, eye = self._half, np.complex64(complex(x, y) * self._scale)
        rays = self._level * np.complex64(np.exp(1j * bearing))
        to_walls = [
            (half - start * np.sign(step)) / (np.abs(step) + 1e-6)
            for start, step in ((eye.real, rays.real), (eye.imag, rays.imag))
        ]
        reach = np.minimum(np.minimum(*to_walls), self._to_floor)
        hit, on_floor = eye + reach * rays, reach == self._to_floor
        along_wall = np.where(to_walls[0] < to_walls[1], hit.imag, hit.real)
        columns = half + np.where(on_floor, hit.real, along_wall)
        rows = half + np.where(on_floor, hit.imag, half + self._height - reach * self._down)
        rgb = cv2.remap(self._texture, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return rgb, reach / self._scale

    def _floor(self, circuit: Circuit, random: np.random.Generator) -> Array:
        """Return the floor from above: tiles, stains and tape, under uneven light."""
        size, grey = 2 * self._half, random.uniform(60, 140)
        tiles = random.normal(grey, 7, (*random.integers(8, 30, 2), 1)) * random.uniform(
            0.9, 1.1, 3
        )
        floor = cv2.resize(tiles, (size, size), interpolation=cv2.INTER_NEAREST)
        for x, y, radius, shade in random.uniform(0, (size, size, 8, 2 * grey), (_STAINS, 4)):
            cv2.circle(floor, (int(x), int(y)), int(radius), (shade,) * 3, cv2.FILLED)
        tape, width = random.uniform((215, 200, 90), 245).tolist(), round(_TAPE * _TEXELS)
        stations = np.linspace(0, circuit.length, 600)
        for side in (-0.5, 0.5):
            edge = circuit.place(stations, side * LANE * _TEXELS / self._scale)[:, :2]
            texels = np.round(self._half + self._scale * edge).astype(np.int32)
            cv2.polylines(floor, [texels], True, tape, width)
        light = cv2.resize(
            random.uniform(0.7, 1.2, (6, 6)), (size, size), None, 0, 0, cv2.INTER_CUBIC
        )
        return cv2.convertScaleAbs(cv2.blur(floor * light[..., None], (2, 2)))

    def _wall(self, random: np.random.Generator) -> Array:
        """Return a wall with its furniture. The first row is at the floor."""
        length, height = 2 * self._half, round(_WALL_HEIGHT * _TEXELS)
        wall = np.full((height, length, 3), random.uniform(150, 230, 3), np.uint8)
        for _ in range(_FURNITURE):
            left, width, bottom, tall = random.uniform(0, (length, 60, height / 3, height / 3))
            bottom *= random.random() < 0.5
            box = np.s_[int(bottom) : int(bottom + tall), int(left) : int(left + width)]
            wall[box] = random.uniform(20, 200) + random.uniform(0, 50, 3)
        return wall
