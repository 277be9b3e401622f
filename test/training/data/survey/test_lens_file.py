import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.survey.lens_file import read_camera_info
from support.lenses import BARREL, calibration_file, info
from support.saved_forms import SAVED

ECHO = """header:
  frame_id: camera
height: 240
width: 320
distortion_model: plumb_bob
d: []
k: [352.0, 0.0, 159.5, 0.0, 352.0, 119.5, 0.0, 0.0, 1.0]
binning_x: 2
binning_y: 2
roi: {x_offset: 160, y_offset: 0, height: 240, width: 160, do_rectify: false}
---
"""
KALIBR = """cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.1, 0.01, 0, 0]
  distortion_model: radtan
  intrinsics: [352, 352, 159.5, 119.5]
  resolution: [320, 240]
  rostopic: /front/image_raw
"""
OPENCV = """%YAML:1.0
---
image_width: 320
image_height: 240
fisheye_model: 0
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 3.52e+02, 0., 159.5, 0., 352., 119.5, 0., 0., 1. ]
distortion_coefficients: !!opencv-matrix
   rows: 4
   cols: 1
   dt: d
   data: [ -0.1, 0.01, 0., 0. ]
"""
TYPED = """imageSize: [320, 240]
cameraMatrix: [[352, 0, 159.5], [0, 352, 119.5], [0, 0, 1]]
distCoeffs: [[-0.1, 0.01, 0, 0, 0]]
"""


@given(st.floats(50, 5000), st.floats(115, 205), st.floats(85, 155))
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
        ("camera_matrix", "numbers", "has no camera_matrix"),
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


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("text", [KALIBR, OPENCV, TYPED], ids=["Kalibr", "OpenCV", "typed"])
def test_each_tools_file_gives_the_same_lens(tmp_path, text, form):
    data = SAVED[form](text.replace("!!opencv-matrix", "") if form == "upper case" else text)
    (path := tmp_path / "camera.yaml").write_bytes(data)
    lens = read_camera_info(path).lens()
    assert (lens.focal_lengths[0], lens.centre) == (1.1, (0.5, 0.5))
    assert (lens.distortion[:4], lens.fisheye) == ((-0.1, 0.01, 0, 0), False)


def test_a_fisheye_is_read_as_one_and_never_guessed(tmp_path):
    (path := tmp_path / "camera.yaml").write_text(OPENCV.replace("model: 0", "model: 1"))
    assert read_camera_info(path).lens().fisheye
    path.write_text(OPENCV.replace("fisheye_model: 0", ""))
    with pytest.raises(IcnlmError, match="may be a fisheye's"):
        read_camera_info(path)


def test_one_of_kalibrs_cameras_is_chosen_by_its_topic(tmp_path):
    rear = KALIBR.replace("cam0", "cam1").replace("front", "rear").replace("352", "176")
    (path := tmp_path / "camchain.yaml").write_text(KALIBR + rear)
    assert read_camera_info(path, "/rear/image_raw/compressed").k[0] == 176
    with pytest.raises(IcnlmError, match=r"has 2 cameras .* --image-topic"):
        read_camera_info(path)


def test_a_kalibr_camera_is_not_chosen_by_a_part_of_the_topic(tmp_path):
    other = KALIBR.replace("cam0", "cam1").replace("/front", "/left/front").replace("352", "176")
    (path := tmp_path / "camchain.yaml").write_text(KALIBR + other)
    assert read_camera_info(path, "/left/front/image_raw").k[0] == 176
    with pytest.raises(IcnlmError, match="has 2 cameras"):
        read_camera_info(path, "/right/front/image_raw")


def lens_of(fx, fy, cx, cy, width=640, height=480, **more):
    message = info(width=width, height=height, k=[fx, 0, cx, 0, fy, cy, 0, 0, 1], **more)
    return CameraInfo.from_message(message).lens()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((900, 600, 320, 240), "differ by a factor of 1.5"),
        ((500, 500, 160, 120), "for another size"),
        ((900, 900, 640, 360, 1920, 1080), "for another size"),
        ((500, 500, 240, 320), "for another size"),
    ],
)
def test_a_lens_that_no_camera_has_is_refused(values, words):
    with pytest.raises(IcnlmError, match=words):
        lens_of(*values)


def test_squeezed_cut_and_binned_frames_keep_their_lens():
    assert lens_of(140, 249, 112, 112, 224, 224).fits(1)
    assert lens_of(500, 500, 320, 20, 640, 240).fits(640 / 240)
    assert lens_of(500, 500, 320, 240, binning_y=2).fits(640 / 240)


def test_a_drivers_sample_is_no_calibration():
    assert lens_of(438.783367, 437.302876, 305.593336, 243.738352, 1280, 720) is None
    assert lens_of(934.3, 930.9, 317.1, 262.7, d=(-0.16999, 0.31931, 0.00929, 0.0004, 0)) is None
