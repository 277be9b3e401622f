"""The supervisor with a speed topic, and the checks' names in its request."""

import functools
import math
import time

import cv2
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from std_msgs.msg import Float32, Float64, String

from icnlm_ros.msg import FrameChecks, FrameStillness, HandoverRequest, SteeringDistribution
from icnlm_ros.nodes.outputs.messages import LATCHED
from support.fixtures import FORMAT_3_MODEL, MODEL, road

NOMINAL = HandoverRequest.STATE_NOMINAL
DEVIATION = math.radians(4 / 15)  # of the tire: 1.55 m/s^2 at 30 m/s


def distribution(**changes):
    fields = {"status": 1, "variance": DEVIATION**2, "variance_limit": 1.0} | changes
    return SteeringDistribution(**fields)


@pytest.mark.parametrize(
    ("kind", "field", "told"),
    [
        (TwistStamped, "twist.linear.x", "supervisor"),
        (Odometry, "twist.twist.linear.y", "supervisor"),  # heading north, in the world's frame
        (Float32, "data", "controller"),
    ],
)
def test_the_limit_follows_the_speed_and_is_strict_without_one(graph, kind, field, told):
    for node in {"supervisor", told}:
        own = {"latch": False} if node == "supervisor" else {}
        graph.start(node, **own, **({"speed_topic": "speed"} if node == told else {}))
    graph.connect_camera(SteeringDistribution, "steering_distribution")
    publisher = graph.node.create_publisher(kind, "speed", 1)

    def at(speed):
        def send():
            if speed is not None:
                message = kind()
                *path, name = field.split(".")
                setattr(functools.reduce(getattr, path, message), name, speed)
                publisher.publish(message)
            graph.send(distribution())

        return send

    graph.until(lambda: graph.request.state == NOMINAL, at(3.0))
    graph.until(lambda: "1.55 m/s^2 sideways at 30 m/s" in graph.request.description, at(30.0))
    graph.until(lambda: graph.request.state == NOMINAL, at(3.0))
    assert graph.until(lambda: "with no speed" in graph.request.description, at(None)) < 2
    assert list(graph.request.causes) == [HandoverRequest.CAUSE_HIGH_VARIANCE]


def test_with_no_source_the_speed_is_that_of_the_models_drives(graph):
    graph.start("supervisor")
    graph.connect_camera(SteeringDistribution, "steering_distribution")
    graph.node.create_publisher(Float64, "usual_speed", LATCHED).publish(Float64(data=30.0))
    graph.until(
        lambda: "1.55 m/s^2 sideways at an assumed 30 m/s" in graph.request.description,
        lambda: graph.send(distribution()),
    )


def test_a_speed_that_is_old_by_its_stamp_is_no_speed(graph):
    graph.start("supervisor", speed_topic="speed", latch=False)
    graph.connect_camera(SteeringDistribution, "steering_distribution")
    publisher = graph.node.create_publisher(TwistStamped, "speed", 1)

    def late_by(seconds):
        def send():
            message = TwistStamped()
            message.header.stamp = Time(nanoseconds=time.time_ns() - seconds * 10**9).to_msg()
            message.twist.linear.x = 3.0
            publisher.publish(message)
            graph.send(distribution())

        return send

    graph.until(lambda: graph.request.state == NOMINAL, late_by(0))
    graph.until(lambda: "with no speed" in graph.request.description, late_by(60))
    graph.until(lambda: "s late" in graph.status("supervisor").values[-1].value, late_by(60))
    graph.until(lambda: graph.request.state == NOMINAL, late_by(0))


def test_a_topic_of_another_type_is_named_and_a_wrong_name_stops_the_node(graph):
    wrong = graph.start("supervisor", speed_topic="'no such name'")
    graph.until(lambda: not wrong.alive)
    assert "error: parameter speed_topic must be a topic's name" in wrong.output
    graph.start("supervisor", speed_topic="speed")
    graph.node.create_publisher(String, "speed", 1)
    graph.until(
        lambda: (s := graph.status("supervisor")) and "std_msgs/msg/String" in s.values[-1].value
    )


def test_the_request_names_the_check(graph):
    graph.start("supervisor")
    graph.connect_camera(SteeringDistribution, "steering_distribution")
    checks = graph.node.create_publisher(FrameChecks, "frame_checks", 1)

    def send():
        checks.publish(FrameChecks(names=["blurred", "covered"], scores=[0.2, 3.0]))
        graph.send(distribution(novelty=3.0))

    graph.until(lambda: HandoverRequest.CAUSE_CAMERA_FAULT in graph.request.causes, send)
    assert "camera fault, covered, 3.00 times the limit" in graph.request.description


def test_a_still_picture_is_a_camera_fault_only_while_the_car_moves(graph):
    graph.start("perception", model=MODEL)
    graph.start("supervisor", speed_topic="speed", lateral_limit=100.0, latch=False)
    graph.connect_camera()
    graph.listen(FrameStillness, "frame_stillness")
    publisher, times = (
        graph.node.create_publisher(TwistStamped, "speed", 1),
        graph.heard["frame_stillness"],
    )

    def at(speed):
        message = TwistStamped()
        message.twist.linear.x = speed
        return lambda: (publisher.publish(message), graph.send(make=lambda i: road(4 * i)))

    graph.until(
        lambda: times and times[-1].still_time > 2 and graph.request.state == NOMINAL, at(0.0)
    )
    graph.until(lambda: "the picture has stood still" in graph.request.description, at(15.0))
    assert HandoverRequest.CAUSE_CAMERA_FAULT in graph.request.causes


def test_a_supervisor_that_starts_late_learns_what_a_blind_network_gives(graph):
    graph.start("perception", model=FORMAT_3_MODEL, frozen_repeats=0)
    graph.until(lambda: graph.status("perception"))
    graph.start("supervisor", speed_topic="speed", novelty_limit=1e6, latch=False)
    graph.connect_camera()
    publisher = graph.node.create_publisher(TwistStamped, "speed", 1)

    def at(speed):
        message = TwistStamped()
        message.twist.linear.x = speed
        return lambda: (publisher.publish(message), graph.send(make=blurred))

    def blurred(index):
        return cv2.blur(road(index), (61, 61))

    graph.until(lambda: "sees too little" in graph.request.description, at(1.0))
    graph.until(lambda: graph.request.state == NOMINAL, at(0.0))
