"""Frames for the timing benchmarks. They move, since the checks do less work on a still picture."""

import cv2
import numpy as np

from icnlm_ros.training.simulator.rendered_road.track import Track

COUNT = 40  # a loop of 32 frames or fewer counts as a still picture
ENDLESS = 10**9  # for frozen_repeats: the loop's repeats are counted but never rejected


def moving_pictures(size, image=None):
    """Return RGB frames at 20 Hz: the rendered road, or a slow zoom into the `image` file."""
    if image is None:
        track = Track(0, COUNT / 20)
        return [cv2.resize(track.view(index / 20), size) for index in range(COUNT)]
    scene = cv2.resize(cv2.imread(str(image))[..., ::-1], size)
    middle = (size[0] / 2, size[1] / 2)
    zooms = (cv2.getRotationMatrix2D(middle, 0, 1.01**index) for index in range(COUNT))
    return [cv2.warpAffine(scene, zoom, size) for zoom in zooms]


def renewed(image, number):
    """Encode `number` in a patch of the Image's road, so that no frame is an exact repeat."""
    rgb = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, 3)
    row, column = 2 * image.height // 3, image.width // 2
    rgb[row : row + 24, column : column + 24] = [
        64 + 2 * (number >> bits & 31) for bits in (0, 5, 10)
    ]
    return image
