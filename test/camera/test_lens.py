"""Reading a CameraInfo, and the mathematics of its lens."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.camera.camera_info import CameraInfo, contradiction, info_topics, is_rectified
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.preprocessing import Preprocessing
from support.fixtures import road
from support.lenses import BARREL, bent, info, through_barrel

RATIONAL = (0.3, -0.1, 0.002, -0.001, 0.02, 0.6, 0.05, 0.01)
FISHEYE = (-0.03, 0.01, -0.004, 0.001)


def lens(topic="", **options):
    return CameraInfo.from_message(info(**options)).lens(topic)


def pixel(of, slopes, size=(320, 240)):
    return of.distort(np.multiply(slopes, of.focal_lengths) + of.centre) * size - 0.5


def test_each_model_puts_a_ray_where_its_formula_does():
    x, y, r = 0.3, -0.4, 0.5
    k1, k2, p1, p2, k3, k4, k5, k6 = RATIONAL
    gain = np.polyval([k3, k2, k1, 1], r * r) / np.polyval([k6, k5, k4, 1], r * r)
    tangential = [
        2 * p1 * x * y + p2 * (r * r + 2 * x * x),
        p1 * (r * r + 2 * y * y) + 2 * p2 * x * y,
    ]
    angle = math.atan(r) * np.polyval([*FISHEYE[::-1], 1], math.atan(r) ** 2)
    for model, d, expected in (
        ("plumb_bob", BARREL, np.array([x, y]) * bent(r) / r),
        ("rational_polynomial", RATIONAL, np.array([x, y]) * gain + tangential),
        ("equidistant", FISHEYE, np.array([x, y]) * angle / r),
        ("equidistant", (0.0,) * 5, np.array([x, y]) * math.atan(r) / r),
    ):
        found = pixel(lens(model=model, d=d, centre=(170.0, 100.0)), (x, y))
        assert found == pytest.approx(352 * expected + (170, 100)), model


@given(
    st.sampled_from(
        [("plumb_bob", BARREL), ("rational_polynomial", RATIONAL), ("equidistant", FISHEYE)]
    ),
    st.floats(300, 600),
    st.tuples(st.floats(0, 1), st.floats(0, 1)),
)
def test_undistorting_is_undone_all_over_the_frame(kind, f, place):
    own = lens(model=kind[0], d=kind[1], f=f)
    assert own.distort(own.undistort(place)) == pytest.approx(place, abs=2e-3)


def test_a_point_far_outside_does_not_turn_back_into_the_picture():
    own = lens(d=(-0.3, 0.0, 0.0, 0.0, 0.0))
    columns = pixel(own, np.column_stack([np.linspace(0, 5, 50), np.zeros(50)]))[:, 0]
    assert (np.diff(columns) > -1e-9).all()
    assert columns[-1] > 320


def test_a_region_and_binning_show_the_same_rays():
    whole = lens(d=BARREL)
    part = lens(d=BARREL, roi=(40, 60, 240, 120), binning_x=2, binning_y=2)
    assert part.fits(120 / 60)
    binned = (pixel(whole, (0.2, 0.1)) + 0.5 - (40, 60)) / 2 - 0.5
    assert pixel(part, (0.2, 0.1), (120, 60)) == pytest.approx(binned)


def test_a_rectified_topic_takes_the_projection_and_no_distortion():
    projection = [300.0, 0, 150, 0, 0, 310, 125, 0, 0, 0, 1, 0]
    rectified = lens("/cam/image_rect_color/compressed", d=BARREL, p=projection)
    assert pixel(rectified, (0.1, 0.2)) == pytest.approx((180, 187))
    assert lens("/cam/image_raw", d=BARREL, p=projection).distortion == BARREL
    assert all(map(is_rectified, ["/infra1/image_rect_raw", "/zed/rgb/rect/image", "rectified"]))
    assert not any(map(is_rectified, ["/direct/image", "/cam/image_corrected", "/cam/image"]))


def test_the_description_lies_beside_the_image():
    assert info_topics("/a/b/image_raw/compressed")[0] == "/a/b/camera_info"
    assert info_topics("/image")[0] == "/camera_info"


def test_all_zeros_is_uncalibrated_and_nonsense_is_named():
    assert lens(k=[0.0] * 9, width=0, height=0, model="") is None
    for options, words in (
        ({"model": "double_sphere", "d": (0.1, 0.5)}, "double_sphere"),
        ({"d": (0.1, 0.2)}, "2 distortion coefficients"),
        ({"f": math.nan}, "not finite"),
        ({"f": -1.0}, "positive focal length"),
        ({"width": 0}, "size is 0x240"),
    ):
        with pytest.raises(IcnlmError, match=words):
            lens(**options)


@pytest.mark.parametrize("options", [{}, {"d": RATIONAL}, {"d": FISHEYE, "model": "equidistant"}])
def test_a_lens_survives_being_written_at_another_size(options):
    own = lens(centre=(170.0, 100.0), **options)
    again = CameraInfo.from_lens(own, 1280, 960).lens()
    assert again.matrix == pytest.approx(own.matrix)
    assert (again.distortion, again.fisheye) == (own.distortion, own.fisheye)


def test_only_another_lens_is_a_contradiction():
    def says(known=None, focal_length=None, **options):
        return contradiction(lens(**options), known, focal_length, "the model")

    known = lens(d=BARREL)
    assert not says(known, d=BARREL, width=1280, height=960, f=1408.0)
    assert not says(known, d=(-0.44, 0.16, 0, 0, 0), f=355.0, centre=(162.0, 118.0))
    assert says(known, d=BARREL, centre=(180.0, 119.5))
    assert says(known, d=BARREL, roi=(0, 0, 320, 180))
    assert "no distortion, but the model has" in says(known, f=380.0)
    assert not says(focal_length=1.2)
    assert says(focal_length=2.0) == (
        "camera_info gives focal length 1.100 of the width, centre at 0.500, 0.500, "
        "no distortion, but the model has focal length 2.000"
    )


def test_the_one_resampling_undoes_the_distortion():
    homography = (0.9, 0, 0.05, 0, 0.5, 0.45, 0, 0, 1)
    plain = Preprocessing((0.45, 0.95, 0.05, 0.95), 136, 66, 4 / 3, homography=homography)
    expected, seen = plain.input_image(Frame(road())).astype(int), Frame(through_barrel(road()))
    undone = replace(plain, lens=lens(d=BARREL)).input_image(seen)
    assert (
        np.abs(undone - expected).mean() < 0.3 * np.abs(plain.input_image(seen) - expected).mean()
    )
