"""A node that listens to the public topics, as a planner, RViz or a recorder does.

usage: visitor.py SECONDS_UNTIL_IT_SUBSCRIBES
"""

import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Log

from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.nodes.runner import run_node


def visitor():
    node = rclpy.create_node("visitor")
    time.sleep(float(sys.argv[1]))
    node.create_subscription(SteeringDistribution, "steering_distribution", lambda _: None, 10)
    node.create_subscription(HandoverRequest, "handover_request", lambda _: None, 10)
    node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 10)
    node.create_subscription(Log, "/rosout", lambda _: None, 10)  # the camera publishes it too
    return node


if __name__ == "__main__":
    sys.exit(run_node(visitor))
