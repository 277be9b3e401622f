"""The frames that are timed. They move, since a still picture leaves the checks less to do."""

import cv2
import numpy as np

from icnlm_ros.training.simulator.rendered_road.track import Track

COUNT = 40  # a loop of 32 or fewer is a still picture
ENDLESS = 10**9  # as frozen_repeats, so that the loop's repeats are counted but never refused


def moving_pictures(size, image=None):
    """RGB at 20 Hz: the rendered road, or the picture in this file as it comes nearer."""
    if image is None:
        track = Track(0, COUNT / 20)
        return [cv2.resize(track.view(index / 20), size) for index in range(COUNT)]
    scene = cv2.resize(cv2.imread(str(image))[..., ::-1], size)
    middle = (size[0] / 2, size[1] / 2)
    zooms = (cv2.getRotationMatrix2D(middle, 0, 1.01**index) for index in range(COUNT))
    return [cv2.warpAffine(scene, zoom, size) for zoom in zooms]


def renewed(image, number):
    """Colours a patch of the road in an Image by this number, so that it is no exact repeat."""
    rgb = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, 3)
    row, column = 2 * image.height // 3, image.width // 2
    rgb[row : row + 24, column : column + 24] = [
        64 + 2 * (number >> bits & 31) for bits in (0, 5, 10)
    ]
    return image
