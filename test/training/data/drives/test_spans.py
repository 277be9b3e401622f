"""--start, --end and --spans."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.spans import Span, merged, read_spans
from support.bag_builder import steady_drive, write_mcap
from support.recordings import read
from support.saved_forms import SAVED

TEXT = "drive,start,end\nday,0.5,1.25\nday,2,\n"
FORMS = SAVED | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "a title": lambda text: f"Test day\n\n{text}".encode(),
    "units": lambda text: text.replace("start,end", "Start (s), End_Time").encode(),
    "full-width names": lambda text: text.replace("day", "\uff44\uff41\uff59").encode(),
    "a period": lambda text: text.replace("day", "day.").encode(),
    "minutes": lambda text: text.replace(",2,", ",0:02,").encode(),
}


@pytest.fixture
def day(tmp_path):
    """Write a drive of 3 s, in which frame k is steered k degrees."""
    return write_mcap(tmp_path / "day.mcap", steady_drive(60))


def test_the_start_is_read_and_the_end_is_not(day):
    assert read(day, start=0.5, end=1.0)[3] == pytest.approx(range(10, 20), abs=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_a_spans_file_is_read_however_it_was_saved(day, tmp_path, form):
    (tmp_path / "spans.csv").write_bytes(FORMS[form](TEXT))
    angles = read(day, spans=str(tmp_path / "spans.csv"))[3]
    assert angles == pytest.approx([*range(10, 25), *range(40, 60)], abs=1e-3)


def test_drives_that_the_file_does_not_name_are_left_out(rendered, tmp_path):
    (spans := tmp_path / "spans.csv").write_text("drive,start,end,why\nrendered_seed-5/1,,1,fog")
    (drive,) = find_drives([rendered], SourceSettings(spans=str(spans), start=0.25))
    assert (drive.name, len(list(drive.frames()))) == ("rendered_seed-5/1", 15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("drive,from,to\nday,0,1", "columns drive, start and end"),
        ("drive,start,end", "no row"),
        ("drive,start,end\nday,2,1", "line 2: needs a drive, and a start"),
        ("drive,start,end\nday,soon,1", "'soon' is no number"),
        ("drive,start,end\nday,0,5,1,5", "decimal commas"),
        ("drive,start,end\nnight,0,1", "no stretch of these drives, such as day"),
        ("drive,start,end\nday,60,70", "no frame in the stretch from 60 s"),
    ],
)
def test_a_wrong_spans_file_is_named(day, tmp_path, text, cause):
    (tmp_path / "spans.csv").write_text(text)
    with pytest.raises(IcnlmError, match=cause):
        read(day, spans=str(tmp_path / "spans.csv"))


def test_a_name_that_is_guarded_from_a_spreadsheet_is_found(tmp_path):
    (tmp_path / "spans.csv").write_text("drive,start,end\n'=day,,")
    assert read_spans(tmp_path / "spans.csv") == [Span("=day", 0, math.inf)]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30))), st.integers(0, 30))
def test_merged_stretches_hold_the_same_times_once(stretches, start):
    kept = merged(stretches, start, start + 10)
    for time in np.arange(40) + 0.5:
        wanted = start <= time < start + 10 and any(a <= time < b for a, b in stretches)
        assert sum(a <= time < b for a, b in kept) == wanted
    assert (np.diff(np.ravel(kept)) > 0).all()


def test_a_row_never_selects_another_drive_of_its_name(tmp_path):
    for folder, frames in (("monday", 40), ("friday", 60)):
        (tmp_path / folder).mkdir()
        write_mcap(tmp_path / folder / "day.mcap", steady_drive(frames))
    monday, friday, spans = (tmp_path / name for name in ("monday", "friday", "spans.csv"))
    settings = SourceSettings(spans=str(spans))
    fingerprint = find_drives([friday], SourceSettings())[0].fingerprint
    spans.write_text(f"drive,start,end,id\nday,1,2,{fingerprint}")
    for paths in ([monday, friday], [friday, monday]):
        assert [drive.path.parent for drive in find_drives(paths, settings)] == [friday]
    with pytest.raises(IcnlmError, match="another drive of that name"):
        find_drives([monday], settings)
    spans.write_text("drive,start,end\nday,1,2")
    with pytest.raises(IcnlmError, match="several drives are called day"):
        find_drives([monday, friday], settings)
