"""replay.launch.py under launch_testing. `colcon test` runs this."""

import json
import sys
import tempfile
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS, not with its wheels")
sys.path.insert(0, str(Path(__file__).parents[1]))

import launch_testing.asserts
from launch_ros.actions import SetParameter

from support.fixtures import MODEL
from support.launching import launch_file

SCRATCH = tempfile.TemporaryDirectory()
OUT = Path(SCRATCH.name, "out")


def generate_test_description():
    from support.sample_drive import render_drive

    drive = Path(SCRATCH.name, "drive")
    render_drive(drive, segments=1, frames=80, seed=1, failure=range(30, 40))
    parent = SetParameter("use_sim_time", False)  # a stack's global parameter must change nothing
    return launch_file("replay", parent, model=MODEL, data=drive, out=OUT, rate=0)


class TestReplay(unittest.TestCase):
    def test_the_failure_brings_a_handover(self, proc_output):
        proc_output.assertWaitFor("take over: bad frame", timeout=90, stream="stdout")
        proc_output.assertWaitFor("report.html", timeout=60, stream="stdout")


@launch_testing.post_shutdown_test()
class TestReport(unittest.TestCase):
    def test_every_frame_is_in_the_report(self, proc_info):
        results = json.loads((OUT / "metrics.json").read_text())
        assert (results["frames"], results["bad_frames"]) == (70, {"black": 10})
        for node in ("player", "perception", "supervisor"):
            launch_testing.asserts.assertExitCodes(proc_info, process=node)
