import shutil
import sqlite3

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from icnlm_ros import IcnlmError
from support.recordings import read, samples, write_bag


@pytest.fixture(scope="module")
def frames(segment):
    return samples(segment, 24)


def assert_holds(path, frames, **options):
    drive, stamps, pictures, angles = read(path, **options)
    assert stamps == [stamp for stamp, _, _ in frames]
    assert angles == pytest.approx([angle for _, _, angle in frames], abs=1e-4)
    for picture, (_, rgb, _) in zip(pictures, frames, strict=True):
        assert np.abs(picture.rgb().astype(int) - rgb).mean() < 2
    return drive


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *(("mcap", mode) for mode in (None, "STORAGE", "FILE", "MESSAGE")),
        *(("sqlite3", mode) for mode in (None, "FILE", "MESSAGE")),
        *(("ros1", kind) for kind in (None, "BZ2", "LZ4")),
    ],
)
def test_every_storage(frames, tmp_path, storage, compression):
    path = tmp_path / ("drive.bag" if storage == "ros1" else "drive")
    write_bag(path, frames, storage, cameras=["/cam/compressed"], compression=compression)
    assert not assert_holds(tmp_path, frames).notes


@pytest.mark.parametrize("definitions", [True, False])
@pytest.mark.parametrize(
    "steering", ["dbw", "gateway", "ds_dbw", "raptor", "autoware", "ackermann"]
)
def test_every_steering_report_also_in_humbles_bags(frames, tmp_path, steering, definitions):
    path = write_bag(tmp_path / "drive", frames, "sqlite3", steering)
    if not definitions:
        with sqlite3.connect(path / "drive.db3") as database:
            database.execute("DELETE FROM message_definitions")
    assert_holds(path, frames)


def test_any_field_needs_its_unit_and_sign(frames, tmp_path):
    path = write_bag(tmp_path / "drive", frames, steering="float")
    for options, words in [
        ({}, r"no known steering topic.*/float \(std_msgs/msg/Float32\)"),
        ({"steering": "/float"}, "/float:FIELD"),
        ({"steering": "/float:angle"}, "its fields are data"),
        ({"steering": "/float:data"}, "--angle-unit .* and --positive"),
    ]:
        with pytest.raises(IcnlmError, match=words):
            read(path, **options)
    assert_holds(path, frames, steering="float:data", angle_unit="wheel-deg", positive="right")


def test_several_candidates_are_listed(frames, tmp_path):
    path = write_bag(tmp_path / "drive", frames, steering="dbw autoware", cameras=["/a", "/b"])
    with pytest.raises(IcnlmError, match=r"--steering .* /autoware, /dbw"):
        read(path)
    with pytest.raises(IcnlmError, match="--image-topic from /a, /b"):
        read(path, steering="/dbw")
    drive = assert_holds(path, frames, steering="/dbw", image_topic="/b")
    assert set(drive.log().speed.values) == {9.0}


def test_a_report_that_repeats_another_raises_no_question(frames, tmp_path):
    path = write_bag(tmp_path / "drive", frames, steering="gateway raptor dbw")
    assert set(assert_holds(path, frames).log().speed.values) == {9.0}
    assert set(assert_holds(path, frames, steering="/gateway").log().speed.values) == {8.0}


def test_a_split_bag_is_one_drive_in_the_order_of_recording(frames, tmp_path):
    (split := tmp_path / "split").mkdir()
    for number in range(12):
        part = write_bag(tmp_path / f"part{number}", frames[2 * number : 2 * number + 2])
        shutil.move(part / f"part{number}.mcap", split / f"split_{number}.mcap")
    assert_holds(split, frames)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_recording_killed_mid_write_is_read_as_far_as_it_is_intact(frames, tmp_path, storage):
    path = write_bag(tmp_path / ("drive.bag" if storage == "ros1" else "drive"), frames, storage)
    file = path
    if storage != "ros1":
        (path / "metadata.yaml").unlink()
        (file,) = path.iterdir()
    content = file.read_bytes()
    file.write_bytes(content[: len(content) * 2 // 3])
    count = len(read(path)[1])
    assert 10 <= count < 17
    drive = assert_holds(path, frames[:count])
    assert drive.notes[0].startswith("partial")
    assert drive.storage.count("/cam") == count


def test_messages_that_are_only_in_sqlites_write_ahead_log(frames, tmp_path):
    source = write_bag(tmp_path / "source", frames, "sqlite3")
    live = sqlite3.connect(source / "source.db3", isolation_level=None)
    rows = live.execute("SELECT * FROM messages WHERE id > 20").fetchall()
    live.execute("DELETE FROM messages WHERE id > 20")
    live.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")
    live.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    killed = shutil.copytree(source, tmp_path / "killed")
    live.close()
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert_holds(killed, frames)
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


@pytest.mark.parametrize("name", ["junk.mcap", "junk.db3", "junk.bag", "junk.mcap.zstd"])
def test_a_file_that_is_no_bag_is_one_line(tmp_path, refused, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 9)
    assert name in refused("info", tmp_path / name)


def test_the_reference_library_reads_what_to_bag_writes(
    rendered, segment, tmp_path, icnlm, refused
):
    assert icnlm("to-bag", rendered, "--out", tmp_path / "bag")[0] == 0
    assert sorted(path.name for path in (tmp_path / "bag").iterdir()) == [
        "bag.mcap",
        "metadata.yaml",
    ]
    with (tmp_path / "bag/bag.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        images = [each[3] for each in reader.iter_decoded_messages("/image/compressed")]
        joints = [each[3] for each in reader.iter_decoded_messages("/true_angle")]
    assert (len(images), images[0].format, images[0].data[:2]) == (180, "jpeg", b"\xff\xd8")
    wheel = np.radians(read(segment)[3])
    assert np.array([j.position for j in joints[:60]]) == pytest.approx(np.c_[wheel, wheel / 15])
    assert "exists already" in refused("to-bag", rendered, "--out", tmp_path / "bag")


@pytest.mark.parametrize("image_format", ["jpeg", "png", "raw"])
def test_to_bag_loses_nothing(segment, tmp_path, icnlm, image_format):
    icnlm("to-bag", segment, "--out", tmp_path / "bag", "--image-format", image_format)
    drive = assert_holds(tmp_path / "bag", frames := samples(segment))
    kinds = {topic.type for topic in drive.storage.topics.values()}
    assert ("sensor_msgs/msg/Image" in kinds) == (image_format == "raw")
    assert np.array_equal(samples(tmp_path / "bag")[0][1], frames[0][1]) == (image_format != "jpeg")
    assert (drive.rendered, drive.log().vehicle.steering_ratio) == (True, 15.0)
    assert set(drive.log().speed.values) == {14.0}


def test_info_gives_a_bags_own_figures(frames, tmp_path, icnlm):
    code, printed, _ = icnlm("info", write_bag(tmp_path / "drive", frames))
    angles, (height, width, _) = [angle for _, _, angle in frames], frames[0][1].shape
    assert code == 0
    span = f"{min(angles):.2f} to {max(angles):.2f} (mean {np.mean(angles):.3f})"
    assert f"{span} steering-wheel degrees" in printed
    assert f"frames: {width}x{height}" in printed
