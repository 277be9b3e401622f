from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.training.data.frames.warp import pursuit_curvature, resample_foveated, warp_frame
from icnlm_ros.training.data.synthetic.views import View
from icnlm_ros.training.network.recovery import Recovery, look_ahead
from icnlm_ros.training.recipes import RECIPES
from icnlm_ros.training.simulator.car import Car
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track


def test_the_corrected_label_steers_to_where_the_warp_has_put_the_path():
    """The path is a white line straight ahead. Its column at the look-ahead gives the label."""
    preprocessing, distance, ratio = Preprocessing((0.44, 1, 0, 1), 136, 66, 4 / 3), 12.0, 15.0
    images = np.zeros((200, *preprocessing.shape), np.uint8)
    images[:, :, 67:69] = 255
    recovery = Recovery(GEOMETRY, preprocessing, ratio, np.array([distance]))
    angles = recovery(images, np.zeros(200), np.zeros(200, int), np.random.default_rng(0))

    below_horizon = GEOMETRY.focal_length * 4 / 3 * GEOMETRY.camera_height / distance
    row = images[:, round((GEOMETRY.horizon + below_horizon - 0.44) / 0.56 * 66), :, 0]
    column = row @ np.arange(136.0) / row.sum(axis=1)
    left = (67.5 - column) / 136 / GEOMETRY.focal_length * distance
    expected = ratio * np.degrees(np.arctan(GEOMETRY.wheelbase * 2 * left / distance**2))
    assert np.corrcoef(angles, expected)[0, 1] > 0.97
    assert np.polyfit(angles, expected, 1)[0] == pytest.approx(1, abs=0.1)
    assert 0.2 < np.mean(angles == 0) < 0.6


def test_pure_pursuit_steers_back():
    assert pursuit_curvature(0.5, 0.0, 20.0) == pytest.approx(-0.0025)
    assert pursuit_curvature(0.5, -0.025, 20.0) == pytest.approx(0)


def test_the_default_recipes_way_back_does_not_overshoot():
    def overshoot(recipe):
        car, offsets = Car(GEOMETRY.wheelbase, offset=1.0), []
        for _ in range(1000):
            curvature = pursuit_curvature(recipe.offset_share * car.offset, car.heading, 20.0)
            car.steer(np.arctan(GEOMETRY.wheelbase * curvature))
            car.advance(0.01, 20.0, 0.0)
            offsets.append(car.offset)
        assert abs(car.offset) < 0.01
        return -min(offsets)

    assert overshoot(RECIPES["default"]) < 0 < 0.04 < overshoot(RECIPES["scratch"])


def test_the_look_ahead_grows_with_the_speed_and_suits_a_model_car():
    found = [look_ahead(GEOMETRY, speed) for speed in (30.0, 20.0, 0.0)]
    assert found == pytest.approx([31.5, 21.0, 6 * GEOMETRY.wheelbase])
    assert look_ahead(Geometry(0.17, 0.15, 0.3, 0.5), np.nan) == pytest.approx(4 * 0.17)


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
