"""Times, units, images and neighbours of a table, in the forms that loggers give them."""

from datetime import datetime, timedelta, timezone

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.training.data.drives.tables import times
from support.recordings import read, write_images, write_table

DEGREES = {"angle_unit": "wheel-deg", "positive": "left"}
START, COUNT = 1_714_557_600, range(11)  # 2024-05-01 10:00 UTC
MOMENTS = [datetime.fromtimestamp(START, timezone.utc) + timedelta(seconds=k / 5) for k in COUNT]


def written(form, cut=3):
    return [moment.strftime(form)[: -cut or None] for moment in MOMENTS]


COLUMNS = {
    "dates": {"timestamp": written("%Y-%m-%d %H:%M:%S.%f")},
    "with a zone": {"datetime": written("%Y-%m-%dT%H:%M:%S.%f%z", 0)},
    "local dates": {"Time": written("%d.%m.%Y %H:%M:%S.%f")},
    "month names": {"time": written("%d %b %Y %H:%M:%S.%f")},
    "a date and a clock": {"date": written("%Y-%m-%d", 0), "time": written("%H:%M:%S.%f")},
    "a simulator's": {"sim_time": [1.6 + k / 5 for k in COUNT], "exposure_time": [0.01] * 11},
    "since the start, in ms": {"Timestamp": [93_683_464 + 200 * k for k in COUNT]},
    "named in ms": {"elapsed (ms)": [200 * k for k in COUNT]},
    "two parts": {
        "stamp.sec": [START + k // 5 for k in COUNT],
        "stamp.nanosec": [k % 5 * 2 * 10**8 for k in COUNT],
    },
    "whole seconds": {"time": [START + k // 5 for k in COUNT]},
}
NAMES = {
    "ms": [f"{1000 * START + 200 * k}.jpg" for k in COUNT],
    "seconds": [f"{START + k / 5:.6f}.jpg" for k in COUNT],
    "two parts": [f"cam1_{START + k // 5}_{k % 5 * 2 * 10**8:09}.png" for k in COUNT],
    "dates": [f"img_{text}.jpg" for text in written("%Y%m%d_%H%M%S_%f")],
}


@pytest.mark.parametrize(
    "columns",
    [*COLUMNS.values(), *({"image": each} for each in NAMES.values())],
    ids=[*COLUMNS, *NAMES],
)
def test_times_in_any_usual_form(tmp_path, columns):
    _, stamps, _, angles = read(write_table(tmp_path, {"angle": COUNT, **columns}), **DEGREES)
    assert np.diff(stamps) == pytest.approx([2e8] * 10, abs=1e3)
    assert angles.tolist() == list(COUNT)


@given(st.datetimes(datetime(2001, 1, 1), datetime(2037, 1, 1)), st.integers(-11, 12))
def test_any_iso_time_is_read(moment, hours):
    moment = moment.replace(tzinfo=timezone(timedelta(hours=hours, minutes=30)))
    expected = int(moment.replace(microsecond=0).timestamp()) * 10**9 + 1000 * moment.microsecond
    assert times.parse_times([moment.isoformat()], None) == [expected]


@given(st.lists(st.integers(0, 30), min_size=1, max_size=40))
def test_each_row_gets_a_time_of_its_own_or_none_does(tenths):
    stamps = times.in_order(np.array(tenths) * 10**8, lambda _: None)
    assert stamps is None or len(set(stamps.tolist())) == len(tenths)


@pytest.mark.parametrize(
    "text",
    [
        "01.05.2024 10:00:00",
        "5/1/2024, 10:00:00 AM",
        "May 1, 2024 12:00:00 +02",
        "2024/05/01 10:00:00 UTC",
        "20240501T100000Z",
        "2024-05-01T05:00:00-0500",
        "2024_05_01_10_00_00_000",
    ],
)
def test_a_date_gives_its_unix_time(text):
    assert times.parse_time(text) == START * 10**9


def test_a_clock_passes_midnight_and_a_second_run_follows_the_first(tmp_path):
    late = times.parse_times(["23:59:59.9", "00:00:00.0", "00:00:00.1"], None)
    assert np.diff(late).tolist() == [10**8] * 2
    columns = {"angle": range(40), "time": [k % 20 / 10 + k // 20 / 100 for k in range(40)]}
    drive, _, _, angles = read(write_table(tmp_path, columns), **DEGREES)
    assert angles.tolist() == list(range(40))
    assert "start again" in drive.notes[0]


def test_units_in_a_columns_name(tmp_path):
    path = write_table(tmp_path, {"Steering wheel angle (rad)": [0.5, 1], "speed_mph": [10, 20]})
    drive, _, _, angles = read(path, positive="left", speed="speed")
    assert angles == pytest.approx(np.degrees([0.5, 1]))
    assert drive.log().speed.values == pytest.approx([4.4704, 8.9408])
    with pytest.raises(IcnlmError, match="is in rad, but --angle-unit is wheel-deg"):
        read(path, **DEGREES)
    path = write_table(tmp_path, {"angle": [0, 1], "v (knots)": [10, 20]})
    assert "is not known" in read(path, speed="v (knots)", **DEGREES)[0].notes[-1]


@pytest.mark.parametrize("suffix", ["bmp", "ppm", "tiff", "webp"])
def test_other_image_formats(tmp_path, suffix):
    path = write_table(tmp_path, {"angle": [1, 2], "image": [f"a{k}.{suffix}" for k in range(2)]})
    assert [picture.rgb().shape for picture in read(path, **DEGREES)[2]] == [(6, 8, 3)] * 2


def test_several_images_in_a_cell(tmp_path):
    write_images(tmp_path, ["scene.png"])
    cv2.imwrite(str(tmp_path / "depth.png"), np.zeros((3, 4), np.uint8))
    (tmp_path / "log.txt").write_text("angle\tImageFile\n1\tscene.png;depth.png\n")
    drive, _, (picture,), _ = read(tmp_path, **DEGREES)
    assert (picture.width, "--images 2" in drive.notes[0]) == (8, True)
    assert read(tmp_path, images="2", **DEGREES)[2][0].width == 4


@pytest.mark.parametrize("form", ["names", "a second table", "rows between"])
def test_labels_at_another_rate_than_the_images(tmp_path, form):
    taken = [START * 1000 + 10 + 100 * k for k in range(10)]
    names = [f"{time if form == 'names' else time % 997}.jpg" for time in taken]
    write_images(tmp_path / "images", names)
    rows = [f"{START * 1000 + 20 * k},base_link,{k / 5}," for k in range(51)]
    frames = [f"{time},base_link,,{name}" for time, name in zip(taken, names, strict=True)]
    if form == "a second table":
        (tmp_path / "camera.csv").write_text("\n".join(["stamp,frame_id,,file", *frames]))
    between = form == "rows between"
    lines = ["stamp,frame_id,angle" + ",image" * between, *sorted(rows + frames * between)]
    (tmp_path / "steering.csv").write_text("\n".join(lines))
    assert read(tmp_path, **DEGREES)[3] == pytest.approx(0.1 + np.arange(10))


def test_timed_labels_need_timed_images(tmp_path):
    write_images(tmp_path, ["0.jpg", "1.jpg"])
    (tmp_path / "steering.csv").write_text("time,angle\n0.0,1\n0.1,2\n")
    with pytest.raises(IcnlmError, match="has times, but the images have none"):
        read(tmp_path, **DEGREES)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("lap1_{k}_{angle}.png", -1.5),
        ("lap1-{k}-steer{angle}.png", -1.5),
        ("1-{k}-{size}.png", 1.5),
    ],
)
def test_labels_in_the_file_names(tmp_path, form, expected):
    angles = {9: -1.5, 10: 2}
    write_images(tmp_path, [form.format(k=k, angle=a, size=abs(a)) for k, a in angles.items()])
    with pytest.raises(IcnlmError, match=r"has 2 images and no table.* --steering name:"):
        read(tmp_path, **DEGREES)
    assert read(tmp_path, steering="name:3", **DEGREES)[3].tolist() == [expected, 2]


def test_notes_and_a_macs_hidden_files_are_no_tables(tmp_path):
    write_table(tmp_path, {"angle": [1, 2]})
    (tmp_path / "car.txt").write_text("the grey estate\nwheelbase: 2.71 m\ntires 205 55\n")
    for file in list(tmp_path.iterdir()):
        file.with_name(f"._{file.name}").write_bytes(b"\0\5\x16\7")
    assert read(tmp_path, **DEGREES)[3].tolist() == [1, 2]


def test_a_table_that_only_looks_like_udacitys_is_asked_about(tmp_path):
    path = write_table(tmp_path, {"frame_id": [7, 8], "steering_angle": [0, 18]})
    with pytest.raises(IcnlmError, match="--angle-unit"):
        read(path)
    assert read(path, **DEGREES)[3].tolist() == [0, 18]
    path.write_text("0.jpg,0.1,0.6,0.0,21.5,1,3\n1.jpg,0.2,0.6,0.0,21.5,1,3\n")
    with pytest.raises(IcnlmError, match="7 columns and no header"):
        read(path, **DEGREES)
