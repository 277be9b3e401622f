"""The controller and the simulator as real nodes."""

import math

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Joy
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from icnlm_ros.errors import IcnlmError
from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.nodes import command_messages
from support import starter
from support.driving import can_engage, engage, start_loop
from support.ros_environment import CONFIG

ANGLE, SPEED, WHEELBASE = 0.1, 2.0, 0.5
YAW_RATE = SPEED * math.tan(ANGLE) / WHEELBASE
MEANINGS = {  # what each kind's consumers read
    "twist": lambda m: (m.linear.x, m.angular.z) == pytest.approx((SPEED, YAW_RATE)),
    "twist_stamped": lambda m: m.header.stamp.sec and MEANINGS["twist"](m.twist),
    "ackermann": lambda m: (m.drive.speed, m.drive.steering_angle) == pytest.approx((SPEED, ANGLE)),
    "autoware": lambda m: (
        (m.longitudinal.velocity, m.lateral.steering_tire_angle) == pytest.approx((SPEED, ANGLE))
        and m.longitudinal.is_defined_acceleration
    ),
}


def start(graph, kind="twist", **parameters):
    """The controller alone. Returns what feeds it once."""
    given = {"speed": SPEED, "wheelbase": WHEELBASE, "max_acceleration": 10.0} | parameters
    graph.start("controller", message=kind, **given)
    graph.listen(command_messages.message_class(kind), "command")
    requests = graph.node.create_publisher(HandoverRequest, "handover_request", 1)
    frames = graph.node.create_publisher(SteeringDistribution, "steering_distribution", 1)

    def feed():
        requests.publish(HandoverRequest(state=HandoverRequest.STATE_NOMINAL))
        frames.publish(SteeringDistribution(status=1, mean=ANGLE))

    return feed


@pytest.mark.parametrize("kind", command_messages.TYPES)
def test_each_kind_of_command_arrives_only_once_engaged_and_reads_back(graph, kind):
    pytest.importorskip(command_messages.TYPES[kind].partition("/")[0])
    feed, commands = start(graph, kind), graph.heard["command"]
    graph.until(lambda: can_engage(graph) == "yes", feed)
    assert commands == []
    engage(graph, feed)
    graph.until(lambda: commands and MEANINGS[kind](commands[-1]), feed)
    found = command_messages.read(commands[-1], kind, WHEELBASE)
    assert found[:2] == pytest.approx((ANGLE, SPEED))
    assert graph.call(Trigger, "controller/disengage", Trigger.Request(), feed).success
    graph.until(lambda: not command_messages.read(commands[-1], kind, WHEELBASE).speed, feed)


def test_a_message_package_is_needed_only_if_it_is_chosen(monkeypatch):
    monkeypatch.setitem(command_messages.TYPES, "ackermann", "absent_msgs/msg/Drive")
    assert command_messages.message_class("twist") is Twist
    with pytest.raises(IcnlmError, match="needs absent_msgs"):
        command_messages.message_class("ackermann")


def test_a_joysticks_button_is_its_dead_man_and_a_topic_gives_its_speed(graph):
    feed = start(graph, deadman_topic="joy:buttons.1", target_speed_topic="wanted")
    stick, commands = graph.node.create_publisher(Joy, "joy", 10), graph.heard["command"]
    wanted = graph.node.create_publisher(Float64, "wanted", 1)

    def holding(button):
        return lambda: (
            feed(),
            stick.publish(Joy(buttons=[0, button])),
            wanted.publish(Float64(data=1.5)),
        )

    graph.until(lambda: can_engage(graph) == "no, the dead-man switch is released", holding(0))
    engage(graph, holding(1))
    graph.until(lambda: commands and commands[-1].linear.x == 1.5, holding(1))
    graph.until(lambda: commands[-1].linear.x == 0, holding(0), timeout=2)
    count = len(commands)
    graph.until(lambda: can_engage(graph) == "yes", holding(1))
    assert len(commands) == count


def test_the_car_drives_off_keeps_its_lane_and_stops_in_it_for_fog(graph):
    start_loop(graph, starter.model(), seed=60, fault="fog", fault_onset=5.0, fault_growth=4.0)
    topics = {"odom": Odometry, "simulator/lane_offset": Float64, "speed_limit": Float64}
    odometry, offsets, limits = (graph.heard[topic] for topic in topics)
    for topic, kind in topics.items():
        graph.listen(kind, topic)
    engage(graph)
    graph.until(lambda: odometry and odometry[-1].twist.twist.linear.x > 9)
    assert limits[-1].data > 9
    graph.until(lambda: odometry[-1].twist.twist.linear.x == 0)
    assert graph.request.requested
    assert HandoverRequest.CAUSE_STALE_INPUT not in graph.request.causes
    assert math.hypot(odometry[-1].pose.pose.position.x, odometry[-1].pose.pose.position.y) > 50
    assert max(abs(each.data) for each in offsets) < 0.9
    assert "the supervisor says: take over" in graph.until_status("controller", "stopped").message


def test_the_simulators_settings_file_describes_its_car():
    from icnlm_ros.training.rendering.track import GEOMETRY
    from icnlm_ros.training.settings_file import read_config

    given = read_config(CONFIG / "simulator_car.yaml")
    assert {"steering_ratio": 15, **vars(GEOMETRY)}.items() >= given.items()
