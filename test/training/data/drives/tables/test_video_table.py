"""Videos with a table of labels. Frame k is steered k degrees."""

from fractions import Fraction

import av
import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from support import videos
from support.recordings import jpeg, read
from support.videos import COUNT, number_of

UNITS = {"angle_unit": "wheel-deg", "positive": "left"}
EVEN = range(0, 40 * COUNT, 40)  # [ms]
UNEVEN = np.cumsum([0, *[20, 20, 110] * 10])[:COUNT].tolist()
ALL = list(range(COUNT))


def film(path, times=EVEN, encoder="libx264", skip=0, turn=None, make=videos.picture):
    """Write a video with reordered frames, and without its first `skip` packets."""
    with av.open(str(path), "w") as container:
        options = videos.encoder_options(encoder, True) if "x26" in encoder else {}
        stream = container.add_stream(encoder, 25, options, width=64, height=48)
        stream.pix_fmt = "yuvj420p" if encoder == "mjpeg" else "yuv420p"
        stream.codec_context.time_base = Fraction(1, 25 if path.suffix == ".avi" else 1000)
        if turn:
            stream.set_display_rotation(**turn)
        packets = [p for frame in videos.frames(times, make) for p in stream.encode(frame)]
        container.mux(packets[skip:])


def table(path, column="frame", rows=None):
    lines = [f"{key},{angle}" for key, angle in rows or zip(ALL, ALL, strict=True)]
    path.write_text("\n".join([f"{column},steering", *lines]))


def labelled(path, **options):
    """Return the numbers of the labelled frames, after checking that each label is right."""
    _, _, pictures, angles = read(path, **UNITS, **options)
    numbers, has = np.array(list(map(number_of, pictures))), np.isfinite(angles)
    assert angles[has] == pytest.approx(numbers[has], abs=0.02)
    return numbers[has].tolist()


@pytest.mark.parametrize(
    ("name", "encoder"),
    [
        *((f"a.{end}", "libx264") for end in ("mp4", "MOV", "mkv", "ts", "avi", "h264")),
        *((f"a.{end}", "libx265") for end in ("mp4", "hevc")),
        ("a.avi", "mjpeg"),
    ],
)
def test_every_container(tmp_path, name, encoder):
    film(tmp_path / name, encoder=encoder)
    table(tmp_path / "labels.csv")
    (tmp_path / "thumbnail.jpg").write_bytes(jpeg(videos.picture(0)))
    for path in (tmp_path, tmp_path / name, tmp_path / "labels.csv"):
        assert labelled(path) == ALL


@pytest.mark.parametrize(
    ("column", "key"),
    [
        ("Frame Number", lambda k: k + 1),
        ("frame_id", lambda k: k + 5000),
        ("time", lambda k: UNEVEN[k] / 1000),
        ("Time (ms)", lambda k: UNEVEN[k]),
        ("timestamp", lambda k: 1_700_000_000_000 + UNEVEN[k]),
    ],
)
def test_a_row_for_each_frame_at_a_variable_rate(tmp_path, column, key):
    film(tmp_path / "a.mp4", UNEVEN)
    table(tmp_path / "a.csv", column, [(key(k), k) for k in reversed(ALL)])
    assert labelled(tmp_path) == ALL
    assert np.diff(read(tmp_path, **UNITS)[1]).tolist() == (np.diff(UNEVEN) * 10**6).tolist()


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_a_table_at_a_rate_of_its_own(tmp_path, start):
    film(tmp_path / "a.mkv", UNEVEN)
    times = np.arange(0, 1500, 10)
    rows = zip(start + times / 1000, np.interp(times, UNEVEN, ALL), strict=True)
    table(tmp_path / "a.csv", "time", list(rows))
    if start:
        with pytest.raises(IcnlmError, match="--video-start"):
            labelled(tmp_path)
    assert labelled(tmp_path, video_start=start or None) == ALL


def test_a_part_of_the_frames_leaves_the_first_number_open(tmp_path):
    film(tmp_path / "a.mp4")
    table(tmp_path / "a.csv", rows=[(k + 1, k) for k in range(20)])
    with pytest.raises(IcnlmError, match=r"frames 1 to 20, and a\.mp4 has 30.*--first-frame"):
        labelled(tmp_path)
    assert labelled(tmp_path, first_frame=1) == ALL[:20]


@pytest.mark.parametrize("counts_from", [5, 10])
@pytest.mark.parametrize("name", ["a.mkv", "a.ts"])
def test_a_start_between_key_frames(tmp_path, name, counts_from):
    film(tmp_path / name, skip=5)
    table(tmp_path / "a.csv", rows=[(k - counts_from, k) for k in ALL[counts_from:]])
    assert labelled(tmp_path) == ALL[10:]


def test_frames_that_an_edit_list_hides(tmp_path):
    film(tmp_path / "a.mp4", [time - 120 for time in EVEN])
    table(tmp_path / "a.csv", rows=[(k - 3, k) for k in ALL[3:]])
    assert labelled(tmp_path) == ALL[3:]


@pytest.mark.parametrize("hflip", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_frames_are_upright(tmp_path, degrees, hflip):
    marked = np.zeros((48, 64, 3), np.uint8)
    marked[:16, :32] = 200
    film(tmp_path / "a.mp4", turn={"degrees": degrees, "hflip": hflip}, make=lambda _: marked)
    table(tmp_path / "a.csv")
    expected = np.rot90(marked, degrees // 90)[:, :: -1 if hflip else 1]  # counterclockwise
    assert np.abs(read(tmp_path, **UNITS)[2][0].rgb() - expected.astype(int)).mean() < 2


@pytest.mark.parametrize(
    ("column", "keys", "words"),
    [
        ("frame", [0, 1, 2, 0, 1], "line 5, column frame: comes again"),
        ("frame", [0, 0.5], "line 3, column frame: not a frame's number"),
        ("time", [0, 100, 1100], "name the column by its unit"),
    ],
)
def test_a_table_that_cannot_be_this_videos(tmp_path, column, keys, words):
    film(tmp_path / "a.mp4")
    table(tmp_path / "a.csv", column, [(key, 0) for key in keys])
    with pytest.raises(IcnlmError, match=words):
        labelled(tmp_path)


def test_several_videos_are_paired_by_name_or_are_a_question(tmp_path):
    for name in ("front", "rear"):
        film(tmp_path / f"{name}.mp4")
    table(tmp_path / "labels.csv")
    with pytest.raises(IcnlmError, match=r"front\.mp4, rear\.mp4"):
        labelled(tmp_path)
    assert labelled(tmp_path / "front.mp4") == ALL
    (tmp_path / "labels.csv").rename(tmp_path / "front.csv")
    assert [each.path.name for each in find_drives([tmp_path], SourceSettings())] == ["front.mp4"]


def test_a_file_that_is_no_video_is_one_line(tmp_path, refused):
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile b.mp4\n")
    film(tmp_path / "b.mp4")
    table(tmp_path / "a.csv")
    assert "not a whole video" in refused("info", tmp_path / "a.mp4")


@pytest.mark.parametrize("column", ["frame", "time"])
def test_a_row_of_totals_is_left_out(tmp_path, column):
    film(tmp_path / "a.mp4")
    rows = [(k if column == "frame" else k / 25, k) for k in ALL]
    table(tmp_path / "a.csv", column, [*rows, ("Total", 435)])
    assert labelled(tmp_path) == ALL
