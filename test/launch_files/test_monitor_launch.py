"""vehicle.launch.py with monitor:= and control:=, under launch_testing. `colcon test` runs this."""

import sys
import time
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS, not with its wheels")
sys.path.insert(0, str(Path(__file__).parents[1]))

import launch_testing.asserts
from sensor_msgs.msg import JointState

from support.fixtures import MODEL
from support.launching import launch_file
from support.ros_graph import Graph


def generate_test_description():
    extras = {"monitor": "/can/true_angle", "control": "twist", "command": "/cmd_vel"}
    return launch_file("vehicle", model=MODEL, namespace="car", **extras)


class TestMonitor(unittest.TestCase):
    def test_it_hears_the_distributions_and_the_named_topic(self):
        with Graph("/car") as graph:
            graph.connect_camera()
            wheel = graph.node.create_publisher(JointState, "/can/true_angle", 10)

            def drive():
                header = graph.send().header
                wheel.publish(JointState(header=header, name=["a"], position=[time.time() % 0.1]))

            graph.until_status("monitor", "gathering", drive)
            graph.until_status("controller", "not engaged", drive)
            (offer,) = graph.node.get_publishers_info_by_topic("/cmd_vel")
            assert offer.topic_type == "geometry_msgs/msg/Twist"


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_all_four_nodes_end_cleanly(self, proc_info):
        assert len(proc_info.process_names()) == 4
        launch_testing.asserts.assertExitCodes(proc_info)
