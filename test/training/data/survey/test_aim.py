"""Finding where the car heads, from exact motion and from a rendered drive."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from icnlm_ros.camera.lens import Lens
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.survey.aim import SPAN, estimate_aim
from icnlm_ros.training.data.survey.pairs import Pairs, pairs_of
from support.lenses import BARREL

LENS = Lens((0.8, 0.8 * 4 / 3), (0.45, 0.52), 4 / 3, BARREL)


def moving(seed, slopes, count=90, turn=0.01, step=2.0):
    """Simulate corners at all depths, a tenth of them mistracked. ``turn`` is in rad/s."""
    random = np.random.default_rng(seed)
    rays = np.insert(LENS.slopes(random.uniform(0.1, 0.9, (count, 40, 2))), 2, 1, axis=2)
    points = rays * random.uniform(8, 60, (count, 40, 1))
    turns = Rotation.from_rotvec(random.normal([0, turn * 0.075, 0], 0.001, (count, 3))).as_matrix()
    way = step / 2 * np.append(slopes, 1)
    start, end = (
        LENS.distort(each[..., :2] / each[..., 2:] * LENS.focal_lengths + LENS.centre) * (256, 192)
        for each in ((points + way) @ turns, (points - way) @ turns.transpose(0, 2, 1))
    )
    flow = end - start + random.normal(0, 0.1, start.shape)
    flow[:, :4] = random.normal(0, 3, (count, 4, 2))
    stamps = np.arange(count) * 150_000_000
    return Pairs(stamps, np.full(count, 0.15), np.full(count, 192), (start + end) / 2, flow)


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.floats(-0.25, 0.25), st.floats(-0.3, 0.2))
def test_any_aim_is_found_within_its_stated_error(seed, right, down):
    aim = estimate_aim([moving(seed, (right, down))], LENS)
    true = LENS.distort(np.multiply((right, down), LENS.focal_lengths) + LENS.centre)
    assert (np.abs(aim.place - true) < aim.error).all()
    assert np.degrees(aim.error / LENS.focal_lengths).max() < 0.3


@pytest.mark.parametrize("options", [{"count": 30}, {"turn": 0.2}, {"step": 0.0}])
def test_a_short_drive_a_long_bend_and_a_standstill_give_none(options):
    assert estimate_aim([moving(0, (0.0, 0.0), **options)], LENS) is None


def test_the_error_covers_a_drive_whose_parts_disagree():
    """A winding track can give the fit two sharp minima."""
    parts = [moving(seed, (right, 0.0), 60) for seed, right in enumerate((0.0, 0.0, 0.15, 0.15))]
    aim = estimate_aim(parts, LENS)
    assert aim is None or aim.error[0] > 0.07 * LENS.focal_lengths[0]


def test_two_real_drives_of_one_camera_agree(real_data):
    lens, found = Lens.plain(2.75, 4 / 3), []
    for name in ("road", "highway"):
        drives = find_drives([real_data / name / "train"], SourceSettings())[2:5]
        found.append(estimate_aim([pairs_of(each, SPAN, 150) for each in drives], lens).place)
    assert np.degrees(np.abs(np.subtract(*lens.slopes(found)))).max() < 0.4
    assert found[0] == pytest.approx([0.51, 0.45], abs=0.015)
