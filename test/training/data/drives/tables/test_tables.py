"""Label tables, as people save them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from support.recordings import jpeg, read, samples, write_udacity_csv
from support.saved_forms import SAVED

TABLES = SAVED | {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": lambda text: re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', text).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "title": lambda text: f"Drive 7, November 2016\n,,\n{text}".encode(),
    "spaces": lambda text: text.replace(",", " , ").replace("_angle", " Angle").encode(),
    "empty columns": lambda text: re.sub(r"(?m)^(.+)$", r",\1,,", text).encode(),
    "code page": lambda text: f"Fahrt über 5°\n{text}".encode("cp1252"),
    "stamps as floats": lambda text: re.sub(r"(\d{19})", r"\1.0", text).encode(),
    "stamps of 15 digits": lambda text: re.sub(r"(\d{15})\d{4}", r"\g<1>0000", text).encode(),
    "stamps in powers": lambda text: re.sub(
        r"\d{19}", lambda stamp: f"{int(stamp[0]):.14E}", text
    ).encode(),
    "reversed": lambda text: "\n".join(text.split("\n")[:1] + text.split("\n")[:0:-1]).encode(),
}


@pytest.fixture(scope="module")
def frames(segment):
    return samples(segment, 8)


@pytest.fixture
def table(frames, tmp_path):
    return write_udacity_csv(tmp_path / "drive", frames) / "labels.csv"


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_the_clean_files_result(table, frames, form):
    table.write_bytes(TABLES[form](table.read_text()))
    drive, stamps, pictures, angles = read(table.parent)
    assert stamps == [1479425536199140153 + 50_000_000 * index for index in range(8)]
    assert angles == pytest.approx([angle for _, _, angle in frames])
    assert (pictures[0].width, drive.notes) == (320, [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: re.sub(r"\d{19}", "1.47943E+18", text), "line 2: a spreadsheet has rounded"),
        (lambda text: text.replace(".", ","), "line 2: 4 cells where 3"),
        (lambda text: re.sub(r"(299140153),[^,]*", r"\1,left", text), "line 4, column steering_a"),
        (lambda text: re.sub(r"(199140153),[^,]*", r"\1,left", text), "line 2, column steering_a"),
        (lambda text: text.replace("frame_id", "image"), "--angle-unit .* and --positive"),
        (lambda text: text.replace("steering_angle", "lenkung"), "name it with --steering"),
        (lambda text: text.replace("public", "steering_angle"), "two columns"),
        (lambda text: text.replace("14794", "24794"), "none of the images"),
        (lambda text: "", "no row"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(table, change, words):
    table.write_text(change(table.read_text()))
    with pytest.raises(IcnlmError, match=words):
        read(table)


def test_a_row_of_totals_is_reported_and_costs_no_stamp(table):
    table.write_text(table.read_text() + "Total,0.3,0\n")
    drive, stamps, _, _ = read(table)
    assert (len(stamps), stamps[0]) == (8, 1479425536199140153)
    assert drive.notes == ["1 rows name no image, first on line 10"]


def test_a_missing_image_or_label_costs_that_frame_alone(table):
    min((table.parent / "center").iterdir()).unlink()
    table.write_text(re.sub(r"(299140153),[^,]*", r"\1,", table.read_text()))
    drive, stamps, pictures, angles = read(table)
    assert isinstance(pictures[0], IcnlmError)
    assert "line 2" in drive.notes[0]
    assert np.flatnonzero(np.isnan(angles)).tolist() == [2]
    assert stamps[1] == 1479425536249140153


def test_the_simulators_headerless_log_with_windows_paths(frames, tmp_path):
    (tmp_path / "IMG").mkdir()
    lines = []
    for index, (_, rgb, _) in enumerate(frames):
        (tmp_path / f"IMG/center_{index}.jpg").write_bytes(jpeg(rgb))
        paths = [rf"C:\Users\A B\IMG\{side}_{index}.jpg" for side in ("center", "left", "right")]
        lines.append(", ".join([*paths, str(index / 10), "1", "0", "3.019E+01"]))
    (tmp_path / "driving_log.csv").write_text("\n".join(lines))
    drive, _, pictures, angles = read(tmp_path, steering_ratio=1.0)
    assert angles == pytest.approx(-2.5 * np.arange(8))  # 1 is 25 tire degrees to the right
    assert drive.log().speed.values[0] == pytest.approx(13.496, abs=1e-3)
    assert pictures[-1].width == 320


@pytest.mark.parametrize(
    "line", ["{}.jpg {}.5", "{}.jpg\t{},5", "{}.jpg {},5", "{}.jpg {}.5,2018-07-01 17:09:44:912"]
)
def test_name_and_angle_text_files(frames, tmp_path, line):
    for index, (_, rgb, _) in enumerate(frames):
        (tmp_path / f"{index}.jpg").write_bytes(jpeg(rgb))
    (tmp_path / "data.txt").write_text("\n".join(line.format(i, i) for i in range(8)))
    with pytest.raises(IcnlmError, match="--angle-unit"):
        read(tmp_path)
    angles = read(tmp_path, angle_unit="wheel-deg", positive="right")[3]
    assert angles == pytest.approx(-0.5 - np.arange(8))


@given(st.text('ab1,;."\t\n -jpg', max_size=80) | st.text(max_size=20))
def test_any_text_is_read_or_refused(table, text):
    table.write_text(text, "utf-8", errors="replace")
    with pytest.raises(IcnlmError):  # none of these names an image that exists
        read(table)


def test_real_tables(real_data):
    _, stamps, pictures, angles = read(real_data / "udacity-csv")
    assert (len(stamps), stamps[0], pictures[0].width) == (60, 1479425536199140153, 640)
    assert angles[0] == pytest.approx(-6.9, abs=1e-3)
    _, stamps, _, angles = read(real_data / "donkey-tub", full_lock=25.0)
    assert (len(stamps), angles[0]) == (1000, pytest.approx(-7.465, abs=1e-3))
