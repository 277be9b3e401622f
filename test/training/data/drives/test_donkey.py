"""Donkeycar tubs. Record k steers k / 100, which is -k / 5 tire degrees at a full lock of 20."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from support import recordings

NAN = np.nan


def record(index, **changes):
    usual = {"_index": index, "cam/image_array": f"{index}_cam.jpg", "user/angle": index / 100}
    return {key: value for key, value in (usual | changes).items() if value is not None}


def write(folder, records, version=2, deleted=()):
    images = folder / "images" if version == 2 else folder
    images.mkdir(exist_ok=True)
    for index in range(len(records)):
        (images / f"{index}_cam.jpg").write_bytes(recordings.jpeg(np.zeros((8, 8, 3), np.uint8)))
    if version == 1:
        for each in records:
            (folder / f"record_{each.pop('_index')}.json").write_text(json.dumps(each))
        (folder / "exclude.json").write_text(json.dumps(deleted))
        return
    (folder / "catalog_0.catalog").write_text("".join(json.dumps(r) + "\n" for r in records))
    listing = {"paths": ["catalog_0.catalog"], "deleted_indexes": deleted}
    (folder / "manifest.json").write_text("[]\n[]\n{}\n{}\n" + json.dumps(listing) + "\n")


def read(folder, **options):
    return recordings.read(folder, full_lock=20.0, **options)


def labels(folder, **options):
    return pytest.approx(-5 * read(folder, **options)[3], nan_ok=True)


@pytest.mark.parametrize("version", [1, 2])
def test_deleted_records_are_left_out(tmp_path, version):
    write(tmp_path, [record(index) for index in range(5)], version, deleted=[3])
    with pytest.raises(IcnlmError, match="--full-lock"):
        recordings.read(tmp_path)
    assert labels(tmp_path) == [0, 1, 2, 4]


@pytest.mark.parametrize("version", [1, 2])
def test_each_angle_labels_only_the_frames_that_it_steered(tmp_path, version):
    modes = ["user", "local", "local_angle", "local_pilot", "user"]
    records = [record(i, **{"user/mode": m, "pilot/angle": 0.5}) for i, m in enumerate(modes)]
    write(tmp_path, records, version)
    assert labels(tmp_path) == [0, NAN, NAN, NAN, 4]
    assert "the autopilot steered in 3 records" in " ".join(read(tmp_path)[0].notes)
    assert labels(tmp_path, steering="pilot/angle") == [NAN, 50, 50, 50, NAN]


@pytest.mark.parametrize("key", ["user/steering", "steering", "own/angle"])
def test_other_templates_keys(tmp_path, key):
    write(tmp_path, [record(i, **{"user/angle": None, key: i / 100}) for i in range(3)])
    if key == "own/angle":
        with pytest.raises(IcnlmError, match="--steering from cam/image_array, own/angle"):
            read(tmp_path)
    assert labels(tmp_path, steering=key if key == "own/angle" else None) == [0, 1, 2]


def test_a_name_that_is_meant_for_a_bag_beside_the_tub_is_noted_and_a_mistyped_key_refused(
    tmp_path,
):
    write(tmp_path, [record(i, **{"user/angle": i / 100}) for i in range(3)])
    assert labels(tmp_path, steering="/vehicle/steering", speed="/odom:twist.linear.x") == [0, 1, 2]
    assert "--steering does not apply" in " ".join(read(tmp_path, steering="angle_deg")[0].notes)
    with pytest.raises(IcnlmError, match="no record has pilot/angel"):
        read(tmp_path, steering="pilot/angel")


def test_paths_of_the_machine_that_recorded_and_the_odometer(tmp_path):
    records = [
        record(i, **{"cam/image_array": rf"C:\tub\{i}_cam.jpg", "enc/speed": 1.5}) for i in range(2)
    ]
    write(tmp_path, records, version=1)
    drive, _, pictures, _ = read(tmp_path)
    assert (pictures[1].width, drive.log().speed.values.tolist()) == (8, [1.5, 1.5])


@given(st.integers(0, 350), st.integers(1, 120))
def test_zero_bytes_cost_only_the_records_that_they_touch(tmp_path, start, length):
    write(tmp_path, [record(index) for index in range(6)])
    content = (catalog := tmp_path / "catalog_0.catalog").read_bytes()
    damaged = content[:start] + bytes(length) + content[start + length :]
    catalog.write_bytes(damaged)
    intact = [index for index, line in enumerate(content.splitlines()) if line in damaged]
    assert labels(tmp_path) == intact


def test_a_record_whose_image_was_overwritten_is_left_out(tmp_path):
    again = record(2, **{"user/angle": 0.5})
    write(tmp_path, [record(0), record(1), record(2), again, record(3)])
    assert labels(tmp_path) == [0, 1, 50, 3]


def test_the_manifest_says_which_catalogs_belong(tmp_path):
    write(tmp_path, [record(0), {"_index": 1, "__empty__": True}, record(2)], deleted=[1])
    (tmp_path / "catalog_0 copy.catalog").write_text(json.dumps(record(7)))
    assert labels(tmp_path) == [0, 2]
    assert not any("cannot be read" in note for note in read(tmp_path)[0].notes)
    (tmp_path / "manifest.json").write_text("[]\n[]\n{}\n{}\n")
    with pytest.raises(IcnlmError, match="remove it to read them all"):
        read(tmp_path)


def test_a_pause_in_the_recording_is_a_gap(tmp_path):
    times = [0, 50, 9000, 9050]
    write(tmp_path, [record(i, _timestamp_ms=time) for i, time in enumerate(times)])
    assert np.diff(read(tmp_path)[1]) / 1e9 == pytest.approx([0.05, 1.05, 0.05])


@pytest.mark.parametrize(
    ("milliseconds", "given", "rate"),
    [(200, None, 5), (33.3, None, 30), (52, None, 20), (2, None, 20), (200, 10.0, 10)],
)
def test_the_rate_is_that_of_the_cars_loop(tmp_path, milliseconds, given, rate):
    times = [1e12 + milliseconds * k + k % 2 + 9000 * (k > 20) for k in range(30)]
    write(tmp_path, [record(k, _timestamp_ms=time) for k, time in enumerate(times)])
    steps = np.diff(read(tmp_path, frame_rate=given)[1]) / 1e9
    assert steps == pytest.approx([1 / rate + (k == 20) for k in range(29)])
