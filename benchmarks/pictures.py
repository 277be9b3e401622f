"""The frames that are timed. They move, since a still picture leaves the checks less to do."""

import cv2

from icnlm_ros.training.rendering.track import Track

COUNT = 40  # a loop of 32 or fewer is a frozen camera


def moving_pictures(size, image=None):
    """RGB at 20 Hz: the rendered road, or the picture in this file as it comes nearer."""
    if image is None:
        track = Track(0, COUNT / 20)
        return [cv2.resize(track.view(index / 20), size) for index in range(COUNT)]
    scene = cv2.resize(cv2.imread(str(image))[..., ::-1], size)
    middle = (size[0] / 2, size[1] / 2)
    zooms = (cv2.getRotationMatrix2D(middle, 0, 1.01**index) for index in range(COUNT))
    return [cv2.warpAffine(scene, zoom, size) for zoom in zooms]
