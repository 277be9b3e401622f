"""Tests of which checks a model gets, and of how low their limits may be."""

from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.model.folder import load_model, read_manifest
from icnlm_ros.prediction import UNFAMILIAR_SCENE
from icnlm_ros.settings import CarSettings, Settings, SourceSettings
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.fitting.checks_fit import checks_for_any_road, fit_checks
from icnlm_ros.training.recipes import choose_heading
from support.fixtures import FIXTURES
from support.timelines import timeline

CAR = CarSettings(wheelbase=2.85, camera_height=1.4, horizon=0.446, focal_length=2.75)


def fit(image_stats, car=CAR, earlier=None):
    ones = np.ones(len(image_stats))
    return fit_checks(
        image_stats, ones, ones, 0.01 * ones, timeline(len(image_stats)), car, 6.0, earlier
    )


@pytest.fixture
def dull_road():
    image_stats = np.tile([-0.6] + [0.0] * (image_statistics.LENGTH - 1), (200, 1))
    image_stats[:, image_statistics.FOCUS] = 0.5
    return image_stats


def test_a_dull_drive_makes_no_check_of_the_picture_stricter_than_a_starters(dull_road):
    starter = checks_for_any_road(Geometry.of(CAR), np.ones(1), np.ones(1)).ranges
    fitted = fit(dull_road).ranges
    for name in ("blurred", "noisy", "streaked", "covered"):
        assert fitted[name][1] >= starter[name][1]


@pytest.mark.parametrize("stored", ["model_v2", "model_v3"])
def test_the_checks_that_scenery_can_trigger_are_dropped_at_load(stored):
    written = read_manifest(FIXTURES / stored)["checks"]["ranges"].keys()
    assert "tilted" in written
    assert load_model(FIXTURES / stored).checks.ranges.keys() == written - {"rolled", "tilted"}


def test_upright_edges_on_the_ground_are_an_unfamiliar_scene_and_no_fault(dull_road):
    room = dull_road[0].copy()
    room[image_statistics.GROUND_DIRECTIONS] = 0.75
    scores = fit(dull_road).judge(room)([1, 1], 1, 0).scores
    assert {name: score for name, score in scores.items() if score > 1} == {UNFAMILIAR_SCENE: 1.5}


def test_a_model_car_gets_no_check_that_its_swerving_would_fire(dull_road):
    small = replace(CAR, wheelbase=0.2)
    dropped = fit(dull_road).ranges.keys() - fit(dull_road, small).ranges.keys()
    assert dropped == {"turned", "off centre"}
    assert "turned" not in checks_for_any_road(Geometry.of(small), np.ones(1), np.ones(1)).ranges


def test_a_vague_focus_is_not_taken_for_turned_once_it_is_seen_more_clearly(dull_road):
    wide = replace(CAR, focal_length=0.45)
    assert fit(dull_road, wide).ranges["turned"][1] == pytest.approx(0.018 * 0.45)
    dull_road[:, image_statistics.FOCUS] = 0.43, 0.52
    checks = fit(dull_road, wide)
    limit = checks.ranges["turned"][1] - 0.018 * 0.45
    assert (checks.focus - limit, checks.focus + limit) == pytest.approx((0.475, 0.5))
    dull_road[:, image_statistics.FOCUS] = 0.45, 0.55  # as vague, but centred on the stated focus
    assert fit(dull_road, wide).ranges["turned"][1] == pytest.approx(0.018 * 0.45)


def test_a_banked_bend_is_no_camera_fault(real_data):
    def image_stats(folder, index):
        intake = FrameIntake(Preprocessing((0.42, 1, 0, 1), 136, 66, 4 / 3, heading=(0.51, 0.446)))
        frames = find_drives([real_data / folder], SourceSettings())[index].frames()
        return np.array([intake.accept(frame, stamp).image_stats for stamp, frame in frames])

    checks, banked = fit(image_stats("highway/train", 2)), image_stats("banked", 0)
    scores = (checks.judge(each)([1, 1], 1, 0).scores for each in banked)
    assert {name for each in scores for name in each if each[name] > 1} <= {UNFAMILIAR_SCENE}


def test_a_slow_turn_at_a_junction_does_not_fire_a_starters_check_behind_a_wide_lens(real_data):
    if not (vehicle := real_data / "fleet/kitti-streets").exists():
        pytest.skip("needs fleet/kitti-streets")
    settings = Settings().updated(**read_config(vehicle / "car.yaml"))
    frames = list(find_drives([vehicle / "test"], settings.source)[0].frames())[:250]
    shape, heading = frames[0][1].width / frames[0][1].height, choose_heading(settings.car, 0.45)
    intake = FrameIntake(Preprocessing((0.45, 1, 0, 1), 136, 66, shape, heading=heading))
    image_stats = np.array([intake.accept(frame, stamp).image_stats for stamp, frame in frames])
    left, right = image_stats[:, image_statistics.FOCUS].T
    assert (
        max(left.max() - 0.49, 0.49 - right.min()) < 0.036 * settings.car.focal_length
    )  # a starter's limit
    assert max(left.max() - 0.49, 0.49 - right.min()) < 0.018 * settings.car.focal_length
    assert right[-1] - left[-1] < 0.1
