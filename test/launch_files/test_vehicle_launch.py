"""vehicle.launch.py under launch_testing. `colcon test` runs this."""

import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS, not with its wheels")
sys.path.insert(0, str(Path(__file__).parents[1]))

import launch_testing.asserts

from icnlm_ros.msg import HandoverRequest
from support.fixtures import MODEL
from support.launching import launch_file
from support.ros_graph import Graph


def generate_test_description():
    return launch_file("vehicle", model=MODEL, namespace="car", image="/front/image_raw")


class TestVehicle(unittest.TestCase):
    def test_frames_bring_distributions_and_silence_a_handover(self):
        with Graph("/car") as graph:
            graph.connect_camera(topic="/front/image_raw")
            graph.drive_until_nominal()
            assert graph.heard["steering_distribution"][-1].header.frame_id == "front"
            graph.until(lambda: graph.request.requested, timeout=2)
            assert list(graph.request.causes) == [HandoverRequest.CAUSE_STALE_INPUT]


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_end_cleanly(self, proc_info):
        assert len(proc_info.process_names()) == 2
        launch_testing.asserts.assertExitCodes(proc_info)
