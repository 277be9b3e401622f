"""Long tables take little memory, and those over a limit are refused."""

import os
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common import text
from icnlm_ros.training.data.drives import donkey
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.tables import table_text
from icnlm_ros.training.data.drives.tables.table_text import read_table
from support.fixtures import IMAGES
from support.memory import peak_bytes

DEGREES = SourceSettings(angle_unit="wheel-deg", positive="left")
FORMS = {
    "names": ("image,angle", "{0}.jpg,{1}"),
    "wide": ("time,image,angle" + ",x" * 20, "{0},{0}.jpg,{1}" + ",10" * 20),
    "no header": ("", "{0}.jpg {1}"),
    "simulator": ("", "C:/I/center_{0}.jpg,left_{0}.jpg,right_{0}.jpg,{1},1,0,9.5"),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "labels.csv"


@pytest.mark.parametrize("form", FORMS)
def test_a_row_takes_a_few_hundred_bytes(form, tmp_path):
    (header, row), count = FORMS[form], 5000
    lines = [header, *(row.format(k, k % 4 / 4) for k in range(count))]
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    for name in ("0.jpg", "center_0.jpg"):
        shutil.copy(IMAGES[0], tmp_path / name)

    def read():
        values = find_drives([tmp_path], DEGREES)[0].log().steering.values
        assert (len(values), values.mean()) == (count, 0.375)

    assert peak_bytes(read) < 700 * count


@pytest.mark.parametrize("beside", ["0.jpg", "labels.mp4", "0.jpg other.csv"])
def test_a_table_over_the_limit_is_never_passed_over(beside, tmp_path, monkeypatch, icnlm):
    monkeypatch.setattr(table_text, "MAX_LINES", 3)
    for name in beside.split():
        (tmp_path / name).write_text("image,angle\n0.jpg,1\n")
    (table := tmp_path / "labels.csv").write_text("frame,angle\n0,1\n1,1\n")
    assert len(read_table(table).rows) == 2
    table.write_text("frame,angle\n0,1\n1,1\n2,1")
    code, _, error = icnlm("info", tmp_path)
    assert code == 1
    assert ("several tables" if "other" in beside else "more than the limit of 3 lines") in error


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a.jpg,1\n" + "1" * 10**6, "line 2 has over 262,144 characters"),
        ("a.jpg,1\n" + "1," * 20_000, "line 2 has over 16,384 cells"),
        ("center_.jpg," * 100 + "left_.jpg," * 100 + "right_.jpg," * 100 + "x", "has no row"),
        ("a,b\n" * 20_000 + "a.jpg,1,2,3\n" + "a.jpg,1\n" * 2, "4 cells where 2 are expected"),
    ],
    ids=["long", "wide", "names", "titles"],
)
def test_what_is_no_table_is_refused(content, words, file):
    file.write_text(content)
    with pytest.raises(IcnlmError, match=words):
        read_table(file)


def test_the_zeros_that_a_power_loss_leaves_are_no_line(file):
    file.write_bytes(b"a.jpg,1\nb.jpg,2" + bytes(10**6))
    assert list(read_table(file).rows) == [(1, ["a.jpg", "1"]), (2, ["b.jpg", "2"])]


def test_a_tub_has_a_limit_too(tmp_path, monkeypatch, refused):
    monkeypatch.setattr(donkey, "MAX_RECORDS", 2)
    (tmp_path / "catalog_0.catalog").write_text('{"cam/image": "0.jpg", "user/angle": 0}\n' * 3)
    assert "more than the limit of 2 records" in refused("info", tmp_path)


def test_a_table_in_a_code_page_finds_images_that_are_named_in_it(tmp_path):
    shutil.copy(IMAGES[0], tmp_path / os.fsdecode(b"Stra\xdfe.jpg"))
    (tmp_path / "labels.csv").write_bytes(b"image,angle\nStra\xdfe.jpg,2\n")
    ((_, frame),) = find_drives([tmp_path], DEGREES)[0].frames()
    assert frame.width == 320


@given(st.text("a,\n\xdf\u76f8", max_size=30), st.sampled_from(["utf-8", "utf-16", "utf-32"]))
def test_unicode_is_read_as_it_was_written(file, content, encoding):
    file.write_bytes(f"{content}.".replace("\n", "\r\n").encode(encoding))
    assert text.read_text(file) == f"{content}."


def test_a_file_that_is_no_text_is_refused(file):
    shutil.copy(IMAGES[0], file)
    with pytest.raises(IcnlmError, match="not a text file"):
        read_table(file)


@given(st.lists(st.tuples(st.integers(0, 10**30), st.integers(0, 3))))
def test_names_are_ordered_by_their_numbers(numbers):
    names = {f"a{'0' * zeros}{number}.jpg": number for number, zeros in numbers}
    assert [names[name] for name in sorted(names, key=text.natural_order)] == sorted(names.values())
