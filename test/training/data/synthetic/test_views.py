import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from icnlm_ros.camera.foveation import from_pinhole, to_pinhole
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.settings import Settings
from icnlm_ros.training.data.synthetic.views import SHIPPED, WIDTH, choose_view
from icnlm_ros.training.recipes import RECIPES, choose_recipe

WHOLE = (0.0, 1.0, 0.0, 1.0)
cameras = st.builds(
    Geometry,
    wheelbase=st.sampled_from([0.17, 2.7]),
    camera_height=st.floats(0.1, 3),
    horizon=st.floats(0.2, 0.7),
    focal_length=st.floats(0.3, 3.5),
    straight_ahead=st.floats(0.35, 0.65),
)


@given(cameras, st.sampled_from([1, 4 / 3, 16 / 9]))
def test_a_view_looks_where_the_car_heads_and_hardly_leaves_the_frame(camera, aspect_ratio):
    view = choose_view(camera, aspect_ratio, WHOLE)
    assume(view is not None)
    assert view.model_car == (camera.wheelbase < 1)
    matrix = view.homography(camera, aspect_ratio)
    horizon = np.linalg.solve(view.rays(), [0, 0, 1])[1] / 66
    places = matrix @ [[0.5, 0, 1, 0.5], [horizon, horizon, horizon, 1], [1, 1, 1, 1]]
    columns, rows = places[:2] / places[2]
    assert (columns[0], rows[0]) == pytest.approx((camera.straight_ahead, camera.horizon))
    assert -0.06 < columns[1] < columns[2] < 1.06
    assert camera.horizon < rows[3] < 1.08


@pytest.mark.parametrize(
    ("focal_length", "name"), [(0.5, "wide"), (0.75, "broad"), (1.1, "normal")]
)
@pytest.mark.parametrize("straight_ahead", [0.42, 0.5])
@pytest.mark.parametrize("right", [0.1, -0.3])
def test_a_spot_of_the_road_lands_on_one_pixel_whatever_the_camera(
    focal_length, name, straight_ahead, right
):
    camera, view = Geometry(2.7, 1.4, 0.4, focal_length, straight_ahead), SHIPPED[name]
    recipe = choose_recipe(Settings().updated(**vars(camera)), [], 4 / 3)
    assert recipe.view == view
    ray = [right, 0.12, 1.0]
    column, row, depth = np.linalg.solve(camera.rays(4 / 3), ray)
    rows, columns = np.mgrid[:960, :1280] + 0.5
    spot = np.hypot(columns - 1280 * column / depth, rows - 960 * row / depth) < 12
    pixels = np.repeat(255 * spot.astype(np.uint8)[..., None], 3, axis=-1)
    image = recipe.preprocessing(4 / 3).input_image(Frame(pixels))[..., 0]
    centre = (np.mgrid[: len(image), :WIDTH] + 0.5).reshape(2, -1) @ image.ravel() / image.sum()
    column, row, _ = np.linalg.solve(view.rays(), ray)
    column = WIDTH * from_pinhole(column / WIDTH, view.foveation)
    assert centre == pytest.approx([row, column], abs=0.2)


@given(st.floats(-2, 3), st.floats(0, 4).map(lambda k: round(k, 2)))
def test_foveation_keeps_the_middle_and_the_edges_and_can_be_undone(column, foveation):
    assert to_pinhole(np.array([0, 0.5, 1]), foveation) == pytest.approx([0, 0.5, 1])
    assert to_pinhole(from_pinhole(column, foveation), foveation) == pytest.approx(column, abs=1e-9)


@pytest.mark.parametrize(("focal_length", "columns"), [(0.45, 12), (0.78, 6), (1.1, 17), (2.8, 0)])
def test_the_surround_stays_in_the_frame_and_has_the_input_in_its_middle(focal_length, columns):
    recipe = choose_recipe(Settings().updated(**vars(Geometry(2.7, 1.4, 0.4, focal_length))), [], 1)
    rows, across = np.mgrid[:600, :600]
    frame = Frame(np.dstack([127 + 127 * np.sin(across / 9 + rows / 13)] * 3).astype(np.uint8))
    inner, outer = recipe.preprocessing(1).input_image(frame), recipe.with_surround(1)
    assert outer.width == WIDTH + 2 * columns
    middle = outer.input_image(frame)[:, columns : columns + WIDTH]
    assert np.abs(middle - inner.astype(int)).max() <= 1


def test_a_network_goes_on_in_the_view_that_it_knows_while_that_fits():
    wide, long = Geometry(2.7, 1.4, 0.4, 0.5), Geometry(2.7, 1.4, 0.4, 2.0)
    assert choose_view(wide, 4 / 3, WHOLE, SHIPPED["normal"]) == SHIPPED["normal"]
    assert choose_view(long, 4 / 3, WHOLE, SHIPPED["normal"]) == SHIPPED["narrow"]


def test_a_long_lens_gets_a_view_of_its_own_and_a_crop_without_the_horizon_none():
    camera = Geometry(2.7, 1.4, 0.45, 4.0)
    own = choose_view(camera, 4 / 3, WHOLE)
    assert own not in SHIPPED.values()
    assert own == choose_view(Geometry(2.9, 1.2, 0.45, 4.1), 4 / 3, WHOLE)
    settings = Settings().updated(**vars(camera), crop=(0.6, 1, 0, 1))
    recipe = choose_recipe(settings, [], 4 / 3)
    assert (recipe.view, recipe.epochs) == (None, RECIPES["scratch"].epochs)
