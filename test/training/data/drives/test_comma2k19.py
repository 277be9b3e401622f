import io
import pickle
import shutil
import zipfile

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.camera.shortcut import settle
from icnlm_ros.settings import Settings, SourceSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives import comma2k19
from icnlm_ros.training.data.drives.comma2k19 import FRAME_TIMES, SPEED, STEERING, VIDEO
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.signals.signal import Signal
from icnlm_ros.training.data.drives.video.raw_hevc import decode_hevc
from icnlm_ros.training.data.frames.loading import choose_drives, load_drives
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.synthetic.views import SHIPPED
from icnlm_ros.training.recipes import RECIPES, choose_recipe
from support.fixtures import MODEL
from support.recordings import read, save

RAV4, CIVIC = "b0c9d2329ad1606b|2018-07-27--06-03-57", "99c94dc769b5d96e_2018-05-01--08-13-53"
NAMES = [f"{RAV4.replace('|', '_')}/2", f"{RAV4.replace('|', '_')}/10", f"{CIVIC}/3"]


@pytest.fixture
def whole_set(rendered, tmp_path):
    places = [f"Chunk_1/{RAV4}/2", f"Chunk_1/{RAV4}/10", f"Chunk_3/{CIVIC}/3"]
    for number, place in enumerate(places):
        shutil.copytree(rendered / f"rendered_seed-5/{number}", tmp_path / "comma2k19" / place)
    return tmp_path / "comma2k19"


@pytest.fixture
def copy(segment, tmp_path):
    return shutil.copytree(segment, tmp_path / "route" / "0")


def names(*paths):
    return [drive.name for drive in find_drives(paths, SourceSettings())]


@notes.collect()
def training_set(path, cache, **options):
    settings = Settings().updated(**options)
    drives = choose_drives([path], settings)
    view = RECIPES["default"].preprocessing(4 / 3)
    cached = load_drives(drives, view, settings.filters.every, cache)
    return TrainingSet(cached, settings.filters), notes.current()


def test_the_set_a_chunk_a_route_a_segment_and_the_zips(whole_set):
    chunk = whole_set / "Chunk_1"
    assert names(whole_set) == names(whole_set, chunk) == NAMES
    assert names(chunk) == names(chunk / RAV4) == NAMES[:2]
    assert names(chunk / RAV4 / "10") == NAMES[1:2]
    archive = shutil.make_archive(chunk, "zip", whole_set, "Chunk_1")
    assert names(type(chunk)(archive)) == NAMES[:2]
    assert names(whole_set) == NAMES  # the zip beside its contents adds nothing


def test_both_cars_share_one_label_for_one_tire_angle(whole_set, tmp_path):
    data, _ = training_set(whole_set, tmp_path / "cache")
    civic = np.load(whole_set / f"Chunk_3/{CIVIC}/3/{STEERING}/value")
    assert data.steering_ratio == 16.88
    assert data.angles[data.drive_numbers == 2] / 16.88 == pytest.approx(civic / 15.38)
    drives = find_drives([whole_set], SourceSettings())
    assert choose_recipe(Settings(), drives, 4 / 3).crop[1] < 0.75  # above the bonnet


def test_every_dropped_frame_is_counted_under_its_reason(whole_set, tmp_path):
    first = whole_set / f"Chunk_1/{RAV4}/2"
    times = np.load(first / FRAME_TIMES)
    save(first / f"{STEERING}/t", times + 0.01)  # the first frame is before the first sample
    save(first / f"{SPEED}/value", np.where(np.arange(60) < 20, 1.0, 20.0)[:, None])
    (listed := tmp_path / "skip.txt").write_text(f"\ufeff# lane changes\r\n{RAV4}/10\r\n")
    options = {"every": 2, "min_speed": 5.0, "max_angle": 9.0, "exclude": (str(listed),)}
    data, noted = training_set(whole_set, tmp_path / "cache", **options)
    dropped = noted.dropped_frames
    assert noted.skipped_drives == {NAMES[1]: "excluded"}
    assert (dropped["unlabelled"], dropped["skipped by --every 2"]) == (1, 60)
    assert min(dropped["below 5 m/s"], dropped["beyond 9 degrees"]) > 0
    assert len(data) + dropped.total() == 180


def test_time_comes_from_frame_times_alone(copy):
    times = 50 + np.cumsum(np.random.default_rng(0).uniform(0.02, 0.2, 60))
    save(copy / FRAME_TIMES, times)
    assert np.array(read(copy)[1]) / 1e9 == pytest.approx(times, abs=1e-9)


def test_a_short_video_is_reported_and_shifts_no_label(copy, segment):
    video = (copy / VIDEO).read_bytes()
    (copy / VIDEO).write_bytes(video[: len(video) // 2])
    drive, stamps, _, angles = read(copy)
    assert 10 < len(stamps) < 50
    assert drive.missing_frames == 60 - len(stamps)
    assert f"{len(stamps)} of 60" in drive.notes[0]
    assert angles == pytest.approx(read(segment)[3][: len(stamps)])


def test_a_segment_without_its_video_is_one_line_with_a_remedy(copy, refused, tmp_path):
    (copy / VIDEO).unlink()
    line = refused("calibrate", MODEL, copy, "--out", tmp_path / "out")
    remedy = "copy the recording again from its source, or leave it out"
    assert line == f"error: {copy}: video.hevc is missing; {remedy}"


def numbered_video(b_frames):
    """Encode the packets of a video whose frame k has the brightness 4 k."""
    codec = av.CodecContext.create("libx265", "w")
    codec.width, codec.height, codec.pix_fmt, codec.framerate = 64, 64, "yuv420p", 20
    codec.time_base = 1 / codec.framerate
    codec.options = {"x265-params": f"log-level=none:bframes={b_frames}:keyint=20:scenecut=0"}
    packets = []
    for index in range(60):
        frame = av.VideoFrame.from_ndarray(np.full((64, 64, 3), 4 * index, np.uint8), "rgb24")
        frame.pts = index
        packets += codec.encode(frame)
    return [bytes(packet) for packet in packets + codec.encode(None)]


@pytest.mark.parametrize(
    ("b_frames", "lost"),
    [
        (0, np.s_[25:26]),
        (0, np.s_[30:45]),
        (0, np.s_[39:]),
        (3, np.s_[30:]),
        (3, np.s_[31:]),
        (3, np.s_[0:0]),
    ],
)
def test_no_frame_takes_the_place_of_a_lost_one(b_frames, lost):
    packets = numbered_video(b_frames)
    del packets[lost]
    frames = list(map(settle, decode_hevc(io.BytesIO(b"".join(packets)), 60)))
    assert [round(frame.pixels.mean() / 4) for frame in frames] == list(range(len(frames)))
    assert len(frames) >= (lost.start or 66) - 6


@pytest.mark.parametrize("damage", ["video", "no times", "pickle", "lengths"])
def test_one_damaged_segment_among_many_is_named_and_skipped(whole_set, tmp_path, damage, refused):
    broken = whole_set / f"Chunk_3/{CIVIC}/3"
    if damage == "video":
        (broken / VIDEO).write_bytes(b"not a video" * 99)
    elif damage == "no times":
        (broken / FRAME_TIMES).unlink()
    elif damage == "pickle":
        (broken / f"{STEERING}/value").write_bytes(pickle.dumps(np.zeros(60)))
    else:
        save(broken / f"{STEERING}/value", np.zeros(59))
    data, noted = training_set(whole_set, tmp_path / "cache")
    assert (len(data), list(noted.skipped_drives)) == (120, NAMES[2:])
    line = refused("evaluate", MODEL, broken, "--out", tmp_path / "report")
    assert str(broken) in line
    assert line.endswith("; copy the recording again from its source, or leave it out")


def test_a_zip_is_never_extracted_and_its_members_are_limited(segment, tmp_path, monkeypatch):
    path = tmp_path / "inner" / "drives.zip"
    path.parent.mkdir()
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 3)  # makes it a zip64, as a large one is
    with zipfile.ZipFile(path, "w") as archive:
        for file in filter(lambda each: each.is_file(), segment.rglob("*")):
            archive.writestr(f"../../0/{file.relative_to(segment)}", file.read_bytes())
    assert len(read(path)[1]) == 60
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [path]
    monkeypatch.setattr(comma2k19, "MAX_ARCHIVE_MEMBERS", 5)
    with pytest.raises(IcnlmError, match="more members than the limit"):
        read(path)


def test_missing_and_empty_data_are_one_line(refused, tmp_path):
    assert "no such file" in refused("train", tmp_path / "none", "--out", tmp_path / "model")
    assert "no drive found" in refused("train", tmp_path, "--out", tmp_path / "model")
    assert "no drive found" in refused("evaluate", MODEL, tmp_path, "--out", tmp_path / "report")
    (tmp_path / "cut.zip").write_bytes(b"PK\3\4")
    assert "not a whole zip" in refused("info", tmp_path / "cut.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["cut.zip"]


def test_the_cache_is_reused_and_notices_changes(copy, tmp_path, monkeypatch):
    cache = tmp_path / "cache"
    before = training_set(copy, cache)[0]
    with monkeypatch.context() as patch:
        patch.setattr(comma2k19, "decode_hevc", None)
        assert training_set(copy, cache)[0].drives[0].folder == before.drives[0].folder
    save(copy / f"{STEERING}/value", -before.angles)
    after = training_set(copy, cache)[0]
    assert after.angles == pytest.approx(-before.angles)
    assert not before.drives[0].folder.exists()
    assert training_set(copy, cache, positive="right")[0].angles == pytest.approx(before.angles)
    (after.drives[0].folder / "images").write_bytes(b"cut short")
    assert training_set(copy, cache)[0].images(np.arange(60)).shape[0] == 60


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=20), st.integers(-100, 3100))
def test_a_signal_interpolates_exact_stamps_and_never_extrapolates(milliseconds, query):
    epoch = 1479425536199140153
    value = Signal([epoch + each * 10**6 for each in milliseconds], milliseconds).at(
        epoch + query * 10**6
    )
    below = max((each for each in milliseconds if each <= query), default=-np.inf)
    above = min((each for each in milliseconds if each >= query), default=np.inf)
    assert value == pytest.approx(query if above - below <= 500 else np.nan, nan_ok=True)


def test_real_logs(real_data, icnlm):
    drives = find_drives([real_data / "comma2k19-logs"], SourceSettings())
    assert len(drives) == 2
    for drive in drives:
        log, times = drive.log(), np.load(drive.path / FRAME_TIMES)
        stamps = np.round(times * 1e9).astype(np.int64)
        t, value = (np.load(drive.path / STEERING / name) for name in ("t", "value"))
        expected = np.interp(times, t, value, left=np.nan)
        assert np.isnan(expected[0])
        assert log.steering.at(stamps) == pytest.approx(expected, abs=1e-3, nan_ok=True)
        assert log.vehicle.steering_ratio == 16.88
        assert 0 < np.nanmean(log.speed.at(stamps)) < 40
    assert "video.hevc is missing" in icnlm("info", real_data / "comma2k19-logs")[1]


def test_both_cars_bring_their_geometry_and_the_user_can_override_it(whole_set):
    drives = find_drives([whole_set], SourceSettings())
    assert {drive.car.wheelbase for drive in drives} == {2.65, 2.7}
    geometry = choose_recipe(Settings(), drives, 4 / 3).geometry
    assert (geometry.camera_height, 1164 * geometry.focal_length) == pytest.approx((1.22, 910))
    assert choose_recipe(Settings(), drives, 4 / 3).view == SHIPPED["broad"]
    lower = choose_recipe(Settings().updated(horizon=0.47), drives, 4 / 3)
    assert lower.crop == pytest.approx((0.46, 0.72, 0, 1))
    with pytest.raises(IcnlmError, match="below the road"):
        choose_recipe(Settings().updated(horizon=0.8), drives, 4 / 3)
