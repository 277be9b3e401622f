"""drive.launch.py under launch_testing. `colcon test` runs this."""

import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS, not with its wheels")
pytest.importorskip("av", reason="the simulator needs the offline extra")
sys.path.insert(0, str(Path(__file__).parents[1]))

import launch_testing.asserts
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from support.driving import engage
from support.fixtures import TRACK_MODEL
from support.launching import launch_file
from support.ros_graph import Graph


def generate_test_description():
    faults = {"fault": "dead camera", "fault_onset": 4}
    return launch_file("drive", model=TRACK_MODEL, namespace="car", speed=5, seed=60, **faults)


class TestDrive(unittest.TestCase):
    def test_the_car_stands_until_it_is_engaged_and_stops_when_its_camera_dies(self):
        with Graph("/car") as graph:
            graph.listen(Odometry, "odom")
            graph.listen(Float64, "simulator/lane_offset")
            odometry, offsets = graph.heard["odom"], graph.heard["simulator/lane_offset"]
            graph.until(lambda: len(odometry) > 40)
            assert not any(each.twist.twist.linear.x for each in odometry)
            engage(graph)
            graph.until(lambda: odometry[-1].twist.twist.linear.x == 5)
            graph.until(lambda: odometry[-1].twist.twist.linear.x == 0)
            assert graph.request.requested
            assert max(abs(each.data) for each in offsets) < 0.9


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_all_four_nodes_end_cleanly(self, proc_info):
        assert len(proc_info.process_names()) == 4
        launch_testing.asserts.assertExitCodes(proc_info)
