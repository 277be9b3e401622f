"""Tests of benchmarks/fleet.py on a fleet of one rendered vehicle."""

import subprocess
import sys

from icnlm_ros.training.simulator.rendered_road.track import Track, record_track
from support.fixtures import ROOT


def fleet(*arguments):
    command = [sys.executable, ROOT / "benchmarks" / "fleet.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def test_a_vehicle_is_scored_once_until_its_files_change(tmp_path):
    vehicle, out = tmp_path / "fleet" / "van", tmp_path / "out"
    record_track(vehicle / "test", Track(7, seconds=12))
    (vehicle / "test" / "car.yaml").rename(vehicle / "car.yaml")

    def run():
        result = fleet(vehicle.parent, "--out", out)
        assert result.returncode == 0, result.stderr
        (row,) = result.stdout.splitlines()[2:]
        return row.split(" | "), (out / "van/starter-report/metrics.json").stat().st_mtime_ns

    row, written = run()
    assert row[:2] == ["| van", "starter"]
    assert float(row[2]) < float(row[3])  # the CRPS, and that of the margin alone
    assert run() == (row, written)
    car = vehicle / "car.yaml"
    car.write_text(car.read_text().replace("straight_ahead: 0.5\n", "straight_ahead: 0.52\n"))
    assert run()[0][2] != row[2]


def test_a_folder_with_no_vehicle_is_refused(tmp_path):
    result = fleet(tmp_path)
    assert result.returncode == 2
    assert "a car.yaml and test/" in result.stderr
