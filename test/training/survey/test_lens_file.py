import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.training.settings_file import read_config
from icnlm_ros.training.survey.lens_file import read_camera_info
from support.lenses import BARREL, calibration_file

ECHO = """header:
  frame_id: camera
height: 240
width: 320
distortion_model: plumb_bob
d: []
k: [352.0, 0.0, 159.5, 0.0, 352.0, 119.5, 0.0, 0.0, 1.0]
binning_x: 2
roi: {x_offset: 160, y_offset: 0, height: 240, width: 160, do_rectify: false}
"""


@given(st.floats(50, 5000), st.floats(0, 320), st.floats(0, 240))
def test_any_calibration_is_read(tmp_path_factory, f, cx, cy):
    path = tmp_path_factory.getbasetemp() / "ost.yaml"
    lens = read_camera_info(calibration_file(path, f=f, centre=(cx, cy), d=BARREL)).lens()
    assert lens.focal_lengths == pytest.approx((f / 320, f / 240))
    assert lens.centre == pytest.approx(((cx + 0.5) / 320, (cy + 0.5) / 240), abs=1e-6)
    assert lens.distortion == BARREL


def test_the_messages_own_names_are_read_too(tmp_path):
    (path := tmp_path / "echo.yaml").write_text(ECHO)
    lens = read_camera_info(path).lens()
    assert (lens.focal_lengths[0], lens.centre, lens.distortion) == (2.2, (0, 0.5), ())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("camera_matrix", "intrinsics", "has no camera_matrix"),
        ("[352.000000, ", "[", "camera_matrix has 8 numbers, and needs 9"),
        ("-0.450000", "-0,450000", "distortion_coefficients has 6 numbers, and needs 5"),
        ("352.000000", "fx", "camera_matrix: 'fx' is not a plain number"),
        ("image_width: 320", "image_width: 320.5", "image_width is not a whole number"),
        ("camera_name: front", "image_width: 640", "image_width is there twice"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, old, new, words):
    path = calibration_file(tmp_path / "ost.yaml", d=BARREL)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(IcnlmError, match=f"ost.yaml: {words}"):
        read_camera_info(path)


def test_a_settings_file_names_the_calibration_beside_it(tmp_path):
    file = calibration_file(tmp_path / "ost.yaml")
    (tmp_path / "car.yaml").write_text("camera_info: ost.yaml\n")
    assert read_config(tmp_path / "car.yaml") == {"camera_info": str(file)}
