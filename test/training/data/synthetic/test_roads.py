import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from icnlm_ros.training.data.synthetic.canvas import Canvas, Surface
from icnlm_ros.training.data.synthetic.path import FLAT, Path, Pose
from icnlm_ros.training.data.synthetic.render import render_roads
from icnlm_ros.training.data.synthetic.views import HEIGHT, SHIPPED, WIDTH


@given(st.floats(-0.02, 0.02), st.floats(-1, 1), st.floats(-0.1, 0.1))
def test_an_arc_is_seen_as_a_circle_from_the_cars_pose(curvature, offset, heading):
    stations = np.linspace(0, 40, 200)
    path = Path.of(Pose(1.4, offset, heading), stations, np.full(200, curvature), FLAT)
    right, down, ahead = path.points(stations, 0.0)
    along = ahead * np.cos(heading) + right * np.sin(heading)
    left = offset + ahead * np.sin(heading) - right * np.cos(heading)
    assert left == pytest.approx(curvature * (along**2 + left**2) / 2, abs=1e-3)
    assert down == pytest.approx(1.4)


@pytest.mark.parametrize("view", SHIPPED.values(), ids=SHIPPED)
def test_a_frame_depends_on_its_seed_and_number_alone(view):
    few, more, other = (
        render_roads(view, n, seed, [-1, 0]) for n, seed in ((3, 7), (60, 7), (3, 8))
    )
    assert more.images(np.arange(60)).shape == (60, HEIGHT, WIDTH, 3)
    np.testing.assert_equal(vars(few), {name: each[:3] for name, each in vars(more).items()})
    assert not np.array_equal(few.grey, other.grey)
    for labels in (more.bends, more.offsets, more.headings):
        assert labels.min() < 0 < labels.max()
    assert np.abs(more.bends).max() <= view.sharpest_bend + 1e-12


@pytest.mark.parametrize("name", ["broad", "model_car"])
def test_keeping_left_is_the_mirror_image_of_keeping_right(name):
    right, left = (render_roads(SHIPPED[name], 5, 1, [side]) for side in (-1, 1))
    assert np.array_equal(left.grey, right.grey[..., ::-1])
    assert left.curvatures(9.0, False) == pytest.approx(-right.curvatures(9.0, False))
    assert np.array_equal(np.c_[left.sides, left.ahead], -np.c_[right.sides, right.ahead])


@given(st.sampled_from(list(SHIPPED.values())), st.integers(0, 1000), st.floats(-2, 2))
def test_shapes_and_textures_agree_on_the_ground_however_the_camera_leans(view, seed, left):
    canvas, ahead = Canvas(view, np.random.default_rng(seed)), 2 / view.depth
    path = Path.of(Pose(1.0, 0.0, 0.0), np.linspace(0, 40, 50), np.zeros(50), FLAT)
    size, left = 0.05 * ahead, 0.3 * view.half_width * ahead * left
    canvas.patches(path, np.array([ahead - size]), 2 * size, left, size, Surface(255))
    spot = canvas.layers()[0]
    assume(spot.any() and not spot[[0, -1]].any())
    found = [np.average(each, weights=spot) for each in canvas.slopes()]
    assert found == pytest.approx([-left / ahead, 1 / ahead], abs=0.006)
