"""The monitor as a process. Its time is the stamps', so a minute's drive takes a few seconds."""

import itertools
import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.stats import norm
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64

from icnlm_ros.msg import SteeringDistribution

RATIO, DEVIATION = 15.0, math.radians(2 / 15)
STEPS = np.linspace(-5, 5, 41)


class Car:
    """Each call drives 0.4 s along a winding road."""

    def __init__(self, graph, offset=0.0, sign=1.0):
        self.graph, self.offset, self.sign, self._count = graph, offset, sign, itertools.count(1)
        self.wheel = graph.node.create_publisher(JointState, "true_angle", 10)
        graph.connect_camera(SteeringDistribution, "steering_distribution", 10)

    def __call__(self):
        for index in itertools.islice(self._count, 2):
            wheel = math.radians(9 * math.sin(index / 4))
            mean = self.sign * wheel / RATIO
            message = SteeringDistribution(
                status=1,
                mean=mean,
                variance=DEVIATION**2,
                angles=(mean + DEVIATION * STEPS).tolist(),
                density=(norm.pdf(STEPS) / DEVIATION).tolist(),
                cdf=norm.cdf(STEPS).tolist(),
                steering_ratio=RATIO,
            )
            header = self.graph.send(message, stamp=index * 200_000_000).header
            position = [wheel + math.radians(self.offset)]
            self.wheel.publish(JointState(header=header, name=["wheel"], position=position))


def figures(status):
    return {each.key: each.value for each in status.values}


def test_a_clean_drive_an_offset_and_a_mirrored_camera(graph):
    graph.start("monitor")
    assert graph.until_status("monitor", "nothing publishes").level == DiagnosticStatus.STALE
    car = Car(graph)
    graph.until_status("monitor", "gathering", car)
    graph.camera.publish(SteeringDistribution(status=1, variance=1.0, steering_ratio=RATIO))
    clean = figures(graph.until_status("monitor", "ok", car))
    assert (clean["coverage_90"], clean["matched_by"]) == ("1.000", "stamp")
    car.offset = 5.0
    biased = graph.until_status("monitor", "steers +5.0 steering-wheel degrees", car)
    assert (biased.level, "icnlm calibrate" in biased.message) == (DiagnosticStatus.WARN, True)
    car.offset, car.sign = 0.0, -1.0
    assert "mirror" in graph.until_status("monitor", "run against the driver", car).message


def test_it_says_nothing_while_the_network_steers_or_the_car_stands(graph):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    engaged = graph.node.create_publisher(Bool, "engaged", latched)
    engaged.publish(Bool(data=True))  # before the monitor starts
    speeds = graph.node.create_publisher(TwistStamped, "speed", 1)
    graph.start("monitor", engaged_topic="engaged", speed_topic="speed")
    car, speed = Car(graph, offset=9.0), TwistStamped()

    def drive():
        speeds.publish(speed)
        car()

    def pauses(words):
        graph.until_status("monitor", words, drive)
        graph.until(lambda: len(graph.heard["/diagnostics"]) > 3, drive)
        status = graph.status("monitor")
        assert (status.level, figures(status)["total_seconds"]) == (DiagnosticStatus.OK, "0.000")

    speed.twist.linear.x = 10.0
    pauses("the network steers")
    speed.twist.linear.x = 0.0
    graph.until_status("monitor", "the network steers", drive)
    engaged.publish(Bool(data=False))
    pauses("standing")
    speed.twist.linear.x = 10.0
    graph.until_status("monitor", "steers +9.0", drive)


def test_a_flag_that_is_sent_only_on_a_change_does_not_keep_it_stale(graph):
    engaged = graph.node.create_publisher(Bool, "dbw_enabled", 1)
    engaged.publish(Bool(data=False))  # as a Raptor kit does: once, before anyone listens
    graph.start("monitor", engaged_topic="dbw_enabled")
    car = Car(graph)
    assert graph.until_status("monitor", "gathering (no word on", car).level == DiagnosticStatus.OK
    graph.until(lambda: float(figures(graph.status("monitor"))["total_seconds"]) > 0, car)
    graph.spin(0.3)
    engaged.publish(Bool(data=False))  # a change, so the network had been steering
    graph.until(lambda: "no word" not in graph.status("monitor").message)
    assert figures(graph.status("monitor"))["total_seconds"] == "0.000"
    engaged.publish(Bool(data=True))
    assert graph.until_status("monitor", "paused").message == "paused: the network steers"


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"steering_topic": "angle"}, "name the field too, as steering_topic angle:FIELD"),
        ({"steering_topic": "angle:data"}, "set angle_unit (wheel-deg"),
        (
            {"steering_topic": "angle:value", "angle_unit": "tire-rad", "positive": "left"},
            "has no number 'value'; its fields are data",
        ),
        (
            {"steering_topic": "angle:data", "angle_unit": "tire-rad", "positive": "left"},
            "the wheel does not move",
        ),
    ],
)
def test_a_topic_of_any_type_is_read_or_its_question_named(graph, parameters, words):
    graph.start("monitor", **parameters)
    car, angle = Car(graph), graph.node.create_publisher(Float64, "angle", 10)
    graph.until_status("monitor", words, lambda: (car(), angle.publish(Float64(data=0.1))))
