"""Commands that share an output, at the same time or after one was killed."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from icnlm_ros.cli.arguments import make_parser
from icnlm_ros.cli.outputs import reserved_outputs
from icnlm_ros.common.files import atomic_file, atomic_folder
from icnlm_ros.errors import SetAsideError
from icnlm_ros.training.commands.train import remove_checkpoints
from icnlm_ros.training.evaluation import report
from support.fixtures import MODEL


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def running(line):
    return reserved_outputs(make_parser().parse_args(line.split()))


@pytest.mark.parametrize(
    ("first", "second", "option"),
    [
        ("train x --out a/b", "train x --out a/b", "--out"),
        ("train x --out a/b", "adopt x x --out a/../a/b", "--out"),
        ("calibrate x x --out a", "to-bag x --out a", "--out"),
        ("to-bag x --out a", "to-bag x --out a", "--out"),
        ("fit x --out a.npz", "fit x --out a.npz", "--out"),
        ("fit x --out a --plot p.png", "fit x --out b --plot p.png", "--plot"),
        ("evaluate x x --out a", "simulate x x --out a", "--out"),
        ("compare --train x --test x --out a", "evaluate x x --out a", "--out"),
        ("compare --train x --test x --out a", "train x --out a/model", "--out"),
        ("evaluate x x --out a --video", "simulate x x --out b --video a/overlay.mp4", "--video"),
    ],
)
def test_an_output_in_use_is_refused_until_its_command_ends(first, second, option, refused):
    with running(first):
        line = refused(*second.split())
    assert "another icnlm command is writing it" in line
    assert line.endswith(option)
    assert "another icnlm" not in refused(*second.split())
    assert not os.listdir()


def test_two_writers_of_a_file_do_not_mix():
    with atomic_file(Path("engine")) as first:
        first.write(b"the first")
        with atomic_file(Path("engine")) as second:
            second.write(b"second")
        assert Path("engine").read_bytes() == b"second"
    assert Path("engine").read_bytes() == b"the first"
    assert os.listdir() == ["engine"]


@pytest.mark.parametrize("has_locks", [True, False])
def test_the_later_of_two_bags_is_set_aside(has_locks, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    def write_both():
        with running("to-bag x --out bag"), atomic_folder(Path("bag"), replace=False) as slow:
            (slow / "data").write_text("slow")
            with atomic_folder(Path("bag"), replace=False) as fast:
                (fast / "data").write_text("fast")

    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", no_locks)
    with pytest.raises(SetAsideError, match=r"the result is at .*bag\.new"):
        write_both()
    found = {name: Path(name, "data").read_text() for name in os.listdir()}
    assert found == {"bag": "fast", "bag.new": "slow"}


TABLES = {"metrics.json", "predictions.csv", "handovers.csv", "moments.csv", "densities.npz"}
FIGURES = {"calibration", "ranking", "drive-1", "frames-1", "frames-2", "frames-3"}
REPORT = {"report.html", "figures", *TABLES, *(f"{name}.svg" for name in FIGURES)}


@pytest.mark.parametrize(
    ("command", "files"),
    [(["to-bag"], {"metadata.yaml", "out.mcap"}), (["evaluate", MODEL], REPORT)],
)
def test_the_run_after_a_killed_one_tidies_up(command, files, segment, icnlm):
    script = (
        "import os, sys; from icnlm_ros import cli\n"
        "is_ours = lambda file: os.readlink(f'/proc/self/fd/{file}').startswith(os.getcwd())\n"
        "os.fsync = lambda file: is_ours(file) and os.kill(os.getpid(), 9)\n"
        "cli.main(sys.argv[1:])"
    )
    arguments = [*command, segment, "--out", "out"]
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode == -9
    assert list(Path().rglob("*.new"))
    assert icnlm(*arguments)[0] == 0
    assert {path.name for path in Path().rglob("*")} == {"out", *files}


def test_a_report_that_fails_half_way_leaves_the_earlier_one_whole(
    rendered, segment, icnlm, monkeypatch
):
    def full_disk(_):
        yield ["drive"]
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def contents():
        return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    assert icnlm("evaluate", MODEL, segment, "--out", "out")[0] == 0
    before = contents()
    monkeypatch.setattr(report, "_csv_rows", full_disk)
    assert icnlm("evaluate", MODEL, rendered, "--out", "out")[0] == 1
    assert contents() == before


def test_a_models_folder_may_hold_a_report_or_a_plot_in_the_making():
    shutil.copytree(MODEL, "model")
    with running("fit model --out new --plot new/fit.png"), running("evaluate x x --out model"):
        assert not Path("new").exists()
    assert sorted(os.listdir("model")) == sorted(os.listdir(MODEL))


def test_only_checkpoints_are_removed_from_their_folder():
    (folder := Path("model.checkpoints")).mkdir()
    for name in ("0123456789abcdef.npz", ".0123456789abcdef.npz.0a1b2c3d.new", "mine.npz"):
        (folder / name).touch()
    remove_checkpoints(folder)
    assert os.listdir(folder) == ["mine.npz"]
    (folder / "mine.npz").unlink()
    remove_checkpoints(folder)
    assert not os.listdir()
