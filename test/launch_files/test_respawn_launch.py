"""vehicle.launch.py with respawn:=true, under launch_testing."""

import os
import signal
import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS, not with its wheels")
sys.path.insert(0, str(Path(__file__).parents[1]))

from support.fixtures import MODEL
from support.launching import launch_file
from support.ros_graph import Graph


def generate_test_description():
    return launch_file("vehicle", model=MODEL, namespace="car", respawn=True)


class TestRespawn(unittest.TestCase):
    def test_each_node_comes_back_and_the_request_stands(self, proc_info):
        with Graph("/car") as graph:
            graph.connect_camera()
            graph.drive_until_nominal()
            (started,) = (event for event in proc_info if "perception" in event.process_name)
            os.kill(started.pid, signal.SIGKILL)
            graph.until(lambda: graph.request.requested, graph.send, timeout=2)
            graph.until(lambda: "cleared" in graph.request.description, graph.send, timeout=40)
            assert graph.request.requested

            (started,) = (event for event in proc_info if "supervisor" in event.process_name)
            os.kill(started.pid, signal.SIGTERM)
            graph.until(lambda: "restarted" in graph.request.description, graph.send, timeout=40)
            graph.until(lambda: "cleared" in graph.request.description, graph.send)
            assert graph.request.requested
