from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.image_statistics import THUMBNAIL_SIZE, describe_image
from icnlm_ros.camera.mount import Mount
from icnlm_ros.camera.preprocessing import shrink
from icnlm_ros.model.checks import UPSIDE_DOWN
from icnlm_ros.model.folder import load_model
from icnlm_ros.settings import Settings
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.fitting.checks_fit import checks_for_any_road
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track
from support.fixtures import TRACK_MODEL


@pytest.fixture(scope="module")
def stored():
    return load_model(TRACK_MODEL).checks


@pytest.mark.parametrize(
    ("offset", "focus", "expected"),
    [(-0.3, (0, 1), 0.6), (-0.3, (0.52, 0.52), 1.0), (0.3, (0.52, 0.52), 0.2)],
    ids=["no evidence of a turn", "a turn that explains it", "a turn that does not"],
)
def test_a_turn_counts_toward_the_offset_that_it_causes(stored, offset, focus, expected):
    checks = replace(stored, focus=0.5, reach=10, ranges={**stored.ranges, "off centre": (0, 0.5)})
    view = np.zeros(image_statistics.LENGTH)
    view[image_statistics.FOCUS] = focus
    assert checks.judge(view)([1, 1], 1, offset).scores["off centre"] == pytest.approx(expected)


def test_an_unknown_check_and_a_missing_one_are_refused(stored):
    for ranges in ({**stored.ranges, "haunted": (0, 1)}, {"blurred": (0, 1)}):
        with pytest.raises(ValueError, match="the checks are not"):
            replace(stored, ranges=ranges)


def upside_down_scores(images, geometry):
    image_stats = np.array(
        [describe_image(cv2.resize(each, THUMBNAIL_SIZE), Mount()) for each in images]
    )
    checks = checks_for_any_road(geometry, np.ones(1), np.ones(1))
    return np.array([checks.judge(each)([1, 1], 1, 0).scores[UPSIDE_DOWN] for each in image_stats])


def grey(rgb):
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)


@pytest.fixture(scope="module", params=[0.3, 0.45, 0.6])
def roads(request):
    geometry = replace(GEOMETRY, horizon=request.param)
    tracks = [Track(seed, 30, geometry=geometry) for seed in range(3)]
    return [grey(track.view(time)) for track in tracks for time in range(0, 30, 3)], geometry


@pytest.mark.parametrize("axes", [0, -1], ids=["flipped", "rotated"])
def test_a_starter_flags_a_road_that_is_upside_down(roads, axes):
    images, geometry = roads
    scores = upside_down_scores([cv2.flip(each, axes) for each in images], geometry)
    assert np.mean(scores > 1) >= 0.1
    assert np.median(scores) > 0.6


@pytest.mark.parametrize(("sky", "ground"), [(1, 1), (0.05, 1), (1, 0.05), (0, 0)])
def test_a_starter_flags_no_upright_road_whichever_half_is_dark(roads, sky, ground):
    images, geometry = roads
    rows = np.linspace(0, 1, len(images[0]))[:, None]
    light = np.where(rows < geometry.horizon, sky, ground)
    lit = [(each * light).astype(np.uint8) for each in images]
    assert upside_down_scores(lit, geometry).max() < 1


@pytest.mark.parametrize("vehicle", ["kitti-streets", "model-printed", "simulator-lake"])
def test_a_starter_tells_a_real_camera_from_the_same_upside_down(real_data, vehicle):
    if not (folder := real_data / "fleet" / vehicle).exists():
        pytest.skip(f"needs fleet/{vehicle}")
    settings = Settings().updated(**read_config(folder / "car.yaml"))
    frames = find_drives([folder / "train"], settings.source)[0].frames()
    images = [grey(shrink(frame, *THUMBNAIL_SIZE)) for _, frame in islice(frames, 0, 600, 3)]
    geometry = Geometry.of(settings.car)
    assert upside_down_scores(images, geometry).max() < 0.7
    flipped = upside_down_scores([cv2.flip(each, -1) for each in images], geometry)
    assert flipped.max() > 1
    assert np.median(flipped) > 0.6


def test_fitted_weights_are_not_replaced_by_those_from_the_geometry(stored):
    assert stored.with_upside_down(GEOMETRY) is stored
