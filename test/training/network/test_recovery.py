from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.training.data.frames.warp import resample_foveated, warp_frame
from icnlm_ros.training.data.synthetic.views import View
from icnlm_ros.training.network.recovery import Recovery
from icnlm_ros.training.recipes import RECIPES
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track

MODEL_CAR = Geometry(0.25, 0.15, 0.45, 0.6)
PLAIN = Preprocessing((0.44, 1, 0, 1), 136, 66, 4 / 3)


def white_line(count):
    images = np.zeros((count, *PLAIN.shape), np.uint8)
    images[:, :, 67:69] = 255
    return images


def test_the_corrected_label_steers_to_where_the_warp_has_put_the_path():
    """The path is a white line straight ahead. A model car aims at 1.5 look-aheads along it."""
    images, distance, zeros = white_line(200), 0.8, np.zeros(200, int)
    recovery = Recovery(MODEL_CAR, PLAIN, 1.0, np.array([distance / 1.5]))
    angles = recovery(images, zeros, zeros, zeros == 0, np.random.default_rng(0))

    below_horizon = MODEL_CAR.focal_length * 4 / 3 * MODEL_CAR.camera_height / distance
    row = images[:, round((MODEL_CAR.horizon + below_horizon - 0.44) / 0.56 * 66), :, 0]
    angles, row = angles[row.any(axis=1)], row[row.any(axis=1)]  # the others have left the picture
    column = row @ np.arange(136.0) / row.sum(axis=1)
    left = (67.5 - column) / 136 / MODEL_CAR.focal_length * distance
    expected = np.degrees(np.arctan(MODEL_CAR.wheelbase * 3 * left / distance**2))
    assert np.corrcoef(angles, expected)[0, 1] > 0.97
    assert np.polyfit(angles, expected, 1)[0] == pytest.approx(1, abs=0.1)
    assert 0.2 < np.mean(angles == 0) < 0.6


def test_a_takeover_keeps_its_pose_and_its_label():
    images, zeros = white_line(50), np.zeros(50, int)
    recovery = Recovery(GEOMETRY, PLAIN, 15.0, np.array([16.0]))
    angles = recovery(images, zeros + 120.0, zeros, zeros > 0, np.random.default_rng(0))
    assert angles == pytest.approx(120)
    assert np.abs(images[:, 20, :, 0].argmax(axis=1) - 67.5).max() < 4


def test_a_foveated_input_is_warped_as_the_frame_itself_would_be():
    recipe = replace(RECIPES["default"], geometry=GEOMETRY, view=View(0.5, 0.24, foveation=2.2))
    preprocessing, frame = recipe.preprocessing(4 / 3), Track(5, 10).view(3.0)
    places, pose = preprocessing.places(), GEOMETRY.homography(4 / 3, 0.5, 0.03)
    image = preprocessing.input_image(Frame(frame))
    found = resample_foveated(image, np.linalg.inv(places) @ pose @ places, preprocessing.foveation)
    wanted = preprocessing.input_image(Frame(warp_frame(frame, GEOMETRY, 0.5, 0.03))).astype(float)
    inner = np.s_[5:, 20:-20]
    assert np.abs(found - wanted)[inner].mean() < 0.25 * np.abs(image - wanted)[inner].mean()
    assert np.array_equal(found[-1, [0, -1]], found[-1, [2, -3]])  # both borders look alike
