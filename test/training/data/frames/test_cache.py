"""A damaged cache gives the same results as an empty one."""

import io
import os
import shutil

import numpy as np
import pytest

from icnlm_ros.common.files import read_arrays
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import load_model
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.frames.cache import fill_cache
from icnlm_ros.training.data.frames.cache_entry import filled
from icnlm_ros.training.data.label_check import verdicts
from icnlm_ros.training.data.survey.pairs import pairs_of
from icnlm_ros.training.data.synthetic.views import SHIPPED
from icnlm_ros.training.network.base import store
from support.fixtures import MODEL
from support.memory import peak_bytes
from support.sample_drive import render_drive


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 0x81]) + content[place + 1 :]


def rewritten(change):
    """Return a function that corrupts a file but keeps its timestamps, as a failing disk does."""

    def damage(path):
        before = path.stat()
        path.write_bytes(change(path.read_bytes()))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    return damage


DAMAGE = {
    "zeroed": rewritten(lambda content: bytes(len(content))),
    "one byte": rewritten(lambda content: flipped(content, len(content) // 2)),
    "cut": rewritten(lambda content: content[:-1]),
    "empty": rewritten(lambda _: b""),
    "{}": rewritten(lambda _: b"{}"),
    "[]": rewritten(lambda _: b"[]"),
    "null": rewritten(lambda _: b"null"),
    "missing": lambda path: path.unlink(),
    "a folder": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    render_drive(folder := tmp_path_factory.mktemp("short"), segments=1, frames=4, seed=5)
    return find_drives([folder], SourceSettings())[0]


def frames(drive, cache):
    (cached,), _ = fill_cache([drive], load_model(MODEL).preprocessing, 1, cache)
    image_stats = np.hstack(cached.statistics)
    return [cached.images.copy(), image_stats, cached.angles, cached.stamps, cached.vehicle]


def pairs(drive, cache):
    return list(pairs_of(drive, 0.04, 3, cache))


def finding(drive, cache):
    found = verdicts._check_start(drive, cache)
    return [found.positive, found.straight, found.sums, found.logged_per_degree]


def roads(_, cache):
    return vars(store.load_roads(SHIPPED["narrow"], 0, 1, cache))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("load", [frames, pairs, finding, roads])
def test_any_damaged_file_is_made_again(load, damage, drive, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_PART", 2)
    right = load(drive, tmp_path)
    files = [path for path in tmp_path.rglob("*.*") if path.is_file()]
    files += [*tmp_path.rglob("images"), *tmp_path.rglob("views")]
    assert len(files) >= 2
    for file in files:
        DAMAGE[damage](file)
        np.testing.assert_equal(load(drive, tmp_path), right)
        assert file.is_file()


def test_an_entry_is_made_once_and_is_valid_only_at_its_own_path(tmp_path):
    made = []

    def read(name):
        def write(folder):
            made.append(name)
            (folder / "file").write_text(name)

        return (filled(tmp_path / name / "state", write) / "file").read_text()

    assert [read("left"), read("left")] == ["left", "left"]
    shutil.copytree(tmp_path / "left", tmp_path / "right")
    assert read("right") == "right"
    shutil.rmtree(tmp_path / "left/state")
    (tmp_path / "left/state").touch()
    assert read("left") == "left"
    assert made == ["left", "right", "left"]


def test_a_large_entry_is_checked_in_little_memory(tmp_path):
    filled(tmp_path / "entry", lambda folder: (folder / "file").write_bytes(bytes(2**25)))
    assert peak_bytes(lambda: filled(tmp_path / "entry", pytest.fail)) < 2**21


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_changed_byte_in_an_npz_file_is_refused_or_changes_nothing(save, tmp_path):
    """Checkpoints have no other protection against corruption."""
    arrays = {"weights": np.arange(1300.0) % 3, "step": np.array(7)}
    save(stream := io.BytesIO(), **arrays)
    content, refusals = stream.getvalue(), 0
    changed = [flipped(content, place) for place in (*range(200), *range(-330, -1))]
    for each in [*changed, content.replace(b"(1300,)", b"(0_30,)")]:
        (tmp_path / "a.npz").write_bytes(each)
        try:
            np.testing.assert_equal(read_arrays(tmp_path / "a.npz"), arrays)
        except IcnlmError:
            refusals += 1
    assert refusals > 300
