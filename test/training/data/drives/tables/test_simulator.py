"""The log of Udacity's simulator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.data.drives.tables.simulator import row_splitter
from support.recordings import jpeg, read

TIMES = ["59_870", "59_937", "59_999"]


def write(folder, numbers, separator, home="/data"):
    (folder / "IMG").mkdir()
    lines = []
    for time, cells in zip(TIMES, numbers, strict=True):
        name = f"2016_12_01_13_30_{time}.jpg"
        (folder / f"IMG/center_{name}").write_bytes(jpeg(np.zeros((8, 8, 3), np.uint8)))
        paths = [f"{home}/IMG/{side}_{name}" for side in ("center", "left", "right")]
        lines.append(separator.join([*paths, *cells.split()]))
    (folder / "driving_log.csv").write_text("\n".join(lines))
    return read(folder, steering_ratio=1.0)


@pytest.mark.parametrize("home", ["/data", "C:/Users/Doe, Jane"])
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("separator", [",", ", "])
def test_every_locale(tmp_path, separator, mark, home):
    numbers = ["-0.2 0.5 1 12.5", "0 1 0 30.19", "0.04 0 1 7.8E-05"]
    drive, stamps, _, angles = write(
        tmp_path, [row.replace(".", mark) for row in numbers], separator, home
    )
    assert angles == pytest.approx([5, 0, -1])
    assert drive.log().speed.values / 0.44704 == pytest.approx([12.5, 30.19, 7.8e-5])
    assert stamps == [1480599059_870_000_000, 1480599059_937_000_000, 1480599059_999_000_000]
    assert not drive.notes


def test_a_row_that_is_ambiguous_or_cut_short_has_no_label(tmp_path):
    drive, _, _, angles = write(tmp_path, ["0,1 0 0 5", "0,25 1 0 5,5", "-0,2"], ",")
    assert angles == pytest.approx([np.nan, -6.25, np.nan], nan_ok=True)
    assert drive.notes[0].startswith("2 rows are cut short")


@given(st.integers(-100, 100), st.integers(0, 10), st.integers(0, 10), st.integers(0, 3019))
def test_decimal_commas_give_the_right_number_or_none(steering, throttle, brake, speed):
    numbers = (steering / 100, throttle / 10, brake / 10, speed / 100)
    cells = [f"{number:g}".replace(".", ",") for number in numbers]
    paths = "center_1.jpg,left_1.jpg,right_1.jpg"
    line = ",".join([paths, *cells])
    row = row_splitter([line, f"{paths},0,0,0,0"])(line)
    assert all(found in (written, "nan") for found, written in zip(row[3:], cells, strict=True))


def test_a_log_whose_speeds_were_emptied(tmp_path):
    write(tmp_path, ["0.2 1 0 9"] * 3, ",")
    rows = (log := tmp_path / "driving_log.csv").read_text().replace(",9", ",")
    log.write_text(f"center,left,right,steering,throttle,brake,speed\n{rows}")
    assert read(tmp_path, steering_ratio=1.0)[3] == pytest.approx([-5] * 3)
