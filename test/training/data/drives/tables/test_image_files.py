"""Finding the file that a row names. Each folder's images have a width of their own."""

import cv2
import numpy as np
import pytest

from icnlm_ros import IcnlmError
from support.recordings import read

UNITS = {"angle_unit": "wheel-deg", "positive": "left"}


def make(folder, cell, header="image", suffix="png", **widths):
    for name, width in widths.items():
        (folder / name).mkdir(exist_ok=True)
        for index in range(3):
            path = folder / name / f"{index:04}.{suffix}"
            cv2.imwrite(str(path), np.zeros((8, width + index), np.uint8))
    rows = "".join(f"{cell.format(index)},{index}\n" for index in range(3))
    (folder / "labels.csv").write_text(f"{header},steering\n{rows}")


def widths(folder, **options):
    return [getattr(each, "width", None) for each in read(folder, **UNITS, **options)[2]]


@pytest.mark.parametrize("cell", ["{:04}.png", "{:04}", "{}", "{}.0", r"D:\old\{:04}.png"])
def test_the_same_names_in_two_folders_are_a_question(tmp_path, cell):
    make(tmp_path, cell, depth=10, rgb=20)
    with pytest.raises(IcnlmError, match="--images from depth, rgb"):
        widths(tmp_path)
    assert widths(tmp_path, images="rgb") == [20, 21, 22]


@pytest.mark.parametrize("cell", ["rgb/{:04}.png", r"C:\drive\rgb\{:04}.png"])
def test_a_missing_image_is_not_taken_from_another_folder(tmp_path, cell):
    make(tmp_path, cell, depth=10, rgb=20)
    (tmp_path / "rgb/0001.png").unlink()
    assert widths(tmp_path) == [20, None, 22]


def test_the_centre_camera_needs_no_question(tmp_path):
    make(tmp_path, "{:04}.png", left=10, center=20, right=30)
    (tmp_path / "center/0001.png").unlink()
    assert widths(tmp_path) == [20, None, 22]


def test_a_stem_with_two_files_is_a_question(tmp_path):
    make(tmp_path, "{:04}", rgb=20)
    make(tmp_path, "{:04}", suffix="jpg", rgb=30)
    with pytest.raises(IcnlmError, match=r"can be 000\d.jpg or 000\d.png"):
        widths(tmp_path)


def test_two_columns_of_images_are_a_question(tmp_path):
    make(tmp_path, "depth/{0:04}.png,rgb/{0:04}.png", "far,colour", depth=10, rgb=20)
    with pytest.raises(IcnlmError, match="--images from far, colour"):
        widths(tmp_path)
    assert widths(tmp_path, images="Colour") == [20, 21, 22]


def test_two_recordings_whose_images_were_poured_into_one_folder(tmp_path):
    make(tmp_path, "/run{}/rgb/0000.png", rgb=20)
    with pytest.raises(IcnlmError, match=r"lines 2 and 3: .* both lead to"):
        widths(tmp_path)


def test_a_preview_video_does_not_take_the_images_table(tmp_path):
    make(tmp_path, "{:04}", "frame_id", rgb=20)
    (tmp_path / "preview.mp4").touch()
    assert widths(tmp_path) == widths(tmp_path / "labels.csv") == [20, 21, 22]
