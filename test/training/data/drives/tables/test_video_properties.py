"""A video's own metadata, and the times in a table that override it."""

from fractions import Fraction

import av
import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.training.data.drives.video.hdr import to_ordinary
from support import videos
from support.recordings import read

UNITS = {"angle_unit": "wheel-deg", "positive": "left"}


def film(folder, sizes=((64, 48),), header="frame", keys=range(20), **properties):
    """Write 20 frames at a stated 20 Hz, of which frame k is steered k degrees."""
    with av.open(str(folder / "clip.mp4"), "w") as file:
        streams = [file.add_stream("libx264", 20, width=w, height=h) for w, h in sizes]
        for name, value in properties.items():
            setattr(streams[0].codec_context, name, value)
        for number in [*range(20), None]:
            for stream in streams:
                rgb = videos.picture(number or 0)
                frame = None if number is None else av.VideoFrame.from_ndarray(rgb, "rgb24")
                file.mux(stream.encode(frame))
    rows = (f"{key},{angle}" for angle, key in enumerate(keys))
    (folder / "clip.csv").write_text("\n".join([f"{header},steering", *rows]))
    return folder


@pytest.mark.parametrize("header", ["time", "frame,time"])
def test_a_timed_row_for_each_frame_overrules_the_nominal_rate(tmp_path, header):
    keys = [f"{k}," * ("frame" in header) + str(k / 25) for k in range(20)]
    _, stamps, pictures, angles = read(film(tmp_path, header=header, keys=keys), **UNITS)
    assert angles.tolist() == list(map(videos.number_of, pictures)) == list(range(20))
    assert np.diff(stamps) == pytest.approx(4e7)


def test_one_missing_time_loses_no_row(tmp_path):
    keys = ["" if k == 7 else 1000 + k / 25 for k in range(20)]
    assert read(film(tmp_path, header="time", keys=keys), **UNITS)[3].tolist() == list(range(20))


def test_nearly_a_row_for_each_frame_at_another_pace_is_refused(tmp_path):
    with pytest.raises(IcnlmError, match="another pace"):
        read(film(tmp_path, header="time", keys=np.arange(21) / 30), **UNITS)


def test_the_largest_track_is_named_and_another_can_be_chosen(tmp_path):
    drive, _, pictures, _ = read(film(tmp_path, [(32, 24), (64, 48)]), **UNITS)
    assert (pictures[0].width, "2 is used" in drive.notes[0]) == (64, True)
    assert read(tmp_path, images="1", **UNITS)[2][0].width == 32
    with pytest.raises(IcnlmError, match="none of its tracks"):
        read(tmp_path, images="3", **UNITS)


def test_wide_pixels_are_made_square(tmp_path):
    picture = read(film(tmp_path, [(48, 48)], sample_aspect_ratio=Fraction(4, 3)), **UNITS)[2][0]
    assert (picture.width, picture.height) == (64, 48)


@pytest.mark.parametrize(("curve", "grey", "white"), [(18, 0.38, 0.75), (16, 0.38, 0.58)])
def test_hdr_has_the_reference_levels_of_bt_2408(curve, grey, white):
    """In HDR, a grey card has 26 cd/m^2 and reference white has 203."""
    levels = np.uint8(np.round(255 * np.array([0, grey, white]))).repeat(3).reshape(1, 3, 3)
    expected = [0, 255 * (26 / 203) ** (1 / 2.2), 255]
    assert to_ordinary(levels, curve)[0].mean(axis=1) == pytest.approx(expected, abs=3)


def test_an_hdr_video_is_converted(tmp_path):
    plain = read(film(tmp_path), **UNITS)[2][15].rgb()
    drive, _, pictures, _ = read(film(tmp_path, color_trc=18), **UNITS)
    assert pictures[15].rgb() == pytest.approx(to_ordinary(plain, 18), abs=1)
    assert "HDR (HLG)" in drive.notes[0]
