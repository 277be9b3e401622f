"""Turn flat shapes into a camera image, with textures, shadows, weather and lens effects."""

import functools
import math

import cv2
import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.synthetic.canvas import Canvas
from icnlm_ros.training.data.synthetic.views import HEIGHT, WIDTH

_TEXTURES, _TEXTURE_SIZE = 32, 256
_ROWS, _COLUMNS = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
_ACROSS = (_COLUMNS + 0.5) / WIDTH * 2 - 1  # from -1 to 1
_FARTHEST = 200.0  # [camera heights] the ground's texture ends at this distance


@functools.cache
def _noise_bank() -> Array:
    """Return tileable noise textures of variance 1, from grainy to cloudy."""
    random, steps = np.random.default_rng(0), np.fft.fftfreq(_TEXTURE_SIZE)
    frequency = np.hypot(steps, steps[:, None]) + 2 / _TEXTURE_SIZE
    white = random.standard_normal((_TEXTURES, _TEXTURE_SIZE, _TEXTURE_SIZE))
    slopes = np.linspace(0.8, 2.0, _TEXTURES)[:, None, None]
    bank = np.fft.ifft2(np.fft.fft2(white) * frequency**-slopes).real
    bank -= bank.mean(axis=(1, 2), keepdims=True)
    return (bank / bank.std(axis=(1, 2), keepdims=True)).astype(np.float32)


def photograph(canvas: Canvas, random: np.random.Generator) -> Array:
    """Return the canvas as a grey uint8 image of shape (height, width)."""
    light = _Light(canvas, random)
    image = light.textured()
    for on_a_track, on_a_road, effect in (
        (0.15, 0.45, light.shade),
        (0.0, 0.12, light.night),
        (0.06, 0.1, light.rain),
        (0.3, 0.0, light.ceiling_lamps),
        (0.0, 0.15, light.haze),
        (0.15, 0.2, light.glare),
        (0.1, 0.15, light.bonnet),
        (0.6, 0.25, light.barrel),
        (0.3, 0.0, light.motion_blur),
    ):
        if random.random() < (on_a_track if canvas.view.model_car else on_a_road):
            image = effect(image)
    soft: Array = cv2.GaussianBlur(image, (5, 5), random.uniform(0.2, 0.8))
    soft *= math.exp(0.6 - abs(random.normal(0, 1.1)))
    soft += random.uniform(0, 1.2) * random.standard_normal(soft.shape, np.float32)
    return np.rint(soft).clip(0, 255).astype(np.uint8)


class _Light:
    def __init__(self, canvas: Canvas, random: np.random.Generator) -> None:
        self._random = random
        self._level, self._ground, self._leafy, self._built = canvas.layers()
        self._half_width, (right, down) = canvas.view.half_width, canvas.slopes()
        self._near = np.maximum(down / canvas.view.depth, 0)  # 0 at the horizon, 1 at the bottom
        self._ahead = 1 / np.maximum(down, 1 / _FARTHEST)
        self._right = right * self._ahead

    def _noise(self, across: Array, down: Array, scales: tuple[float, float]) -> Array:
        random, bank = self._random, _noise_bank()
        column, row = random.uniform(0, _TEXTURE_SIZE, 2).tolist()
        places = (across * float(scales[0]) + column, down * float(scales[1]) + row)
        texture = bank[random.integers(_TEXTURES)]
        return cv2.remap(texture, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)

    def _image_noise(self, scale: float) -> Array:
        first, second = scale * np.exp(self._random.uniform(-0.7, 0.7, 2))
        return self._noise(_COLUMNS, _ROWS, (first, second))

    def _ground_noise(self, across: float, along: float) -> Array:
        """Return noise on the ground plane, sheared in a random direction like shadows."""
        sheared = self._right + self._random.normal(0, 0.2) * self._ahead
        return self._noise(sheared, self._ahead, (across, along))

    def textured(self) -> Array:
        uniform = self._random.uniform
        grain = uniform(0, 0.14) * self._ground_noise(uniform(5, 50), uniform(1, 10))
        leaves = uniform(0.2, 0.9) * self._image_noise(2.0)
        cells = self._random.normal(0, 0.6, self._random.integers((2, 8), (14, 50)))
        blocks = cv2.resize(cells.astype(np.float32), (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
        texture = self._ground * grain + self._leafy * leaves + self._built * blocks
        return self._level * np.exp(texture)

    def shade(self, image: Array) -> Array:
        """Add the dappled or banded shadows of trees and buildings."""
        random = self._random
        pattern = self._ground_noise(
            math.exp(random.uniform(0, 3.4)), math.exp(random.uniform(0, 2.4))
        )
        shadow = np.clip((pattern + random.normal(0, 0.8)) * random.uniform(2, 8), 0, 1)
        return image * (1 - random.uniform(0.3, 0.9) * shadow * np.maximum(self._ground, 0.5))

    def night(self, image: Array) -> Array:
        """Darken all but the headlights' beam, and add lamps near the horizon."""
        random = self._random
        reach, spread = random.uniform(0.15, 0.6), random.uniform(0.5, 1.6)
        pool = np.minimum(self._near / reach, 1) ** 2 * np.exp(-np.square(_ACROSS / spread))
        lamps = np.zeros_like(image)
        for _ in range(random.poisson(4)):
            place = (int(random.integers(WIDTH)), int(random.integers(HEIGHT // 5)))
            cv2.circle(lamps, place, int(random.integers(3)), (random.uniform(200, 900),), -1)
        lit = image * (random.uniform(0.02, 0.2) + pool)
        return lit + cv2.GaussianBlur(lamps, (0, 0), random.uniform(0.6, 2))

    def rain(self, image: Array) -> Array:
        """Add reflections on the wet road, and refraction by drops on the windscreen."""
        random = self._random
        mirrored = cv2.blur(image[: HEIGHT // 8].mean(axis=0, keepdims=True), (3, 1))
        wet = random.uniform(0.1, 0.55) * self._ground * (1 - 0.6 * np.minimum(self._near, 1))
        image = image + wet * (mirrored - image)
        drops = np.clip(2 * self._image_noise(1.2) - random.uniform(1, 3), 0, 1)
        bent = cv2.remap(image, _COLUMNS + 4 * drops, _ROWS - 5 * drops, cv2.INTER_LINEAR)
        return image + drops * (cv2.blur(bent, (3, 3)) - image)

    def ceiling_lamps(self, image: Array) -> Array:
        """Add the reflections of ceiling lamps in a polished floor."""
        random, spots = self._random, np.zeros_like(image)
        for _ in range(random.poisson(3)):
            place = (int(random.integers(WIDTH)), int(random.integers(HEIGHT // 3, HEIGHT)))
            size, tilt = random.integers((1, 1), (6, 3)).tolist(), random.uniform(-40, 40)
            cv2.ellipse(spots, place, size, tilt, 0, 360, (random.uniform(0.3, 2),), -1)
        return image * (1 + self._ground * cv2.GaussianBlur(spots, (0, 0), random.uniform(0.6, 2)))

    def motion_blur(self, image: Array) -> Array:
        return cv2.blur(image, (1 + 2 * int(self._random.integers(1, 4)), 1))

    def haze(self, image: Array) -> Array:
        clear = self._near / (self._near + self._random.uniform(0.02, 0.4))
        return image * clear + self._random.uniform(80, 200) * (1 - clear)

    def glare(self, image: Array) -> Array:
        """Add veiling glare, as from a low sun or the dashboard's reflection."""
        random = self._random
        veil = np.exp(
            0.5 * self._image_noise(0.15) - np.square(_ACROSS - random.uniform(-1.5, 1.5))
        )
        return image + random.uniform(0.1, 1.2) * float(image.mean()) * veil

    def bonnet(self, image: Array) -> Array:
        random = self._random
        edge = HEIGHT * (random.uniform(0.78, 0.98) + random.uniform(0, 0.12) * _ACROSS**2)
        paint = random.uniform(10, 130) * np.exp(0.3 * self._image_noise(0.5))
        return image + np.clip(_ROWS - edge, 0, 1) * (paint - image)

    def barrel(self, image: Array) -> Array:
        strength = self._random.uniform(0, min(0.3 * self._half_width**2 + 0.02, 0.2))
        stretch = 1 + strength * (_ACROSS**2 + np.square(_ROWS / HEIGHT * 0.8))
        columns = (_COLUMNS - (WIDTH - 1) / 2) * stretch + (WIDTH - 1) / 2
        border = cv2.BORDER_REPLICATE
        return cv2.remap(image, columns, _ROWS * stretch, cv2.INTER_LINEAR, borderMode=border)
