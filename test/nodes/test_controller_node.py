"""The controller and the simulator as real nodes."""

import math
import signal
import time

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import Joy
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger

from icnlm_ros.errors import IcnlmError
from icnlm_ros.msg import FrameStillness, HandoverRequest, ModelLimits, SteeringDistribution
from icnlm_ros.nodes.outputs import command_messages
from icnlm_ros.nodes.outputs.messages import LATCHED
from support import starter
from support.driving import can_engage, engage, start_loop
from support.ros_environment import CONFIG
from support.ros_graph import Graph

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


def start(graph, kind="twist", listens=True, **parameters):
    """Start the controller. Return a function that feeds it once, with the process attached."""
    given = {"speed": SPEED, "wheelbase": WHEELBASE, "max_acceleration": 10.0} | parameters
    if listens:
        graph.listen(command_messages.message_class(kind), "command")
    requests = graph.node.create_publisher(HandoverRequest, "handover_request", 1)
    frames = graph.node.create_publisher(SteeringDistribution, "steering_distribution", 1)

    def feed():
        requests.publish(HandoverRequest(state=HandoverRequest.STATE_NOMINAL))
        frames.publish(SteeringDistribution(status=1, mean=ANGLE))

    feed.process = graph.start("controller", message=kind, **given)
    return feed


def drive(graph, each):
    """Engage, wait for the full speed, and return the list of received twists."""
    commands = graph.heard["command"]
    engage(graph, each)
    graph.until(lambda: commands and commands[-1].linear.x == SPEED, each)
    return commands


def refusal(graph, words, each):
    graph.until(lambda: words in (can_engage(graph) or ""), each)
    answer = graph.call(Trigger, "controller/engage", Trigger.Request(), each)
    assert (answer.success, words in answer.message) == (False, True)


@pytest.mark.parametrize("kind", command_messages.TYPES)
def test_each_kind_of_command_arrives_only_once_engaged_and_reads_back(graph, kind):
    pytest.importorskip(command_messages.TYPES[kind].partition("/")[0])
    inputs, commands = start(graph, kind, speed_topic="speed"), graph.heard["command"]
    speedometer = graph.node.create_publisher(Float64, "speed", 1)

    def last():
        return command_messages.read(commands[-1], kind, WHEELBASE)

    def feed():
        inputs()
        speedometer.publish(Float64(data=float(last().speed) if commands else 0.0))

    graph.until(lambda: can_engage(graph) == "yes", feed)
    assert commands == []
    engage(graph, feed)
    graph.until(lambda: commands and MEANINGS[kind](commands[-1]), feed)
    assert last()[:2] == pytest.approx((ANGLE, SPEED))
    assert graph.call(Trigger, "controller/disengage", Trigger.Request(), feed).success
    graph.until_status("controller", "not engaged", feed)
    assert last().speed == 0
    assert kind != "autoware" or commands[-1].longitudinal.acceleration <= -4


def test_it_engages_only_if_its_commands_can_arrive(graph):
    feed, node = start(graph, listens=False), graph.node
    refusal(graph, f"nothing subscribes to {graph.namespace}/command", feed)
    for kind, qos, words in (
        (TwistStamped, 1, "/probe takes a geometry_msgs/msg/TwistStamped"),
        (Twist, QoSProfile(depth=1, deadline=Duration(seconds=1)), "deadline"),
    ):
        with Graph(graph.namespace, listening=False) as car:
            car.listen(kind, "command", qos)
            refusal(graph, words, feed)
    graph.listen(Twist, "command")
    commands = drive(graph, feed)
    rival = node.create_publisher(Twist, "command", 1)
    assert "another node publishes" in graph.until_status("controller", "stopped", feed).message
    assert commands[-1].linear.x == 0
    refusal(graph, "put a mux", feed)
    node.destroy_publisher(rival)
    drive(graph, feed)
    node.create_publisher(ModelLimits, "model_limits", LATCHED).publish(ModelLimits(wheelbase=2.7))
    assert "wheelbase of 2.7 m" in graph.until_status("controller", "stopped", feed).message


def test_a_transient_local_subscriber_gets_the_commands_but_a_late_one_gets_no_old_one(graph):
    feed = start(graph, listens=False, safety_driver=True)
    first = graph.listen(Twist, "command", LATCHED)
    commands = drive(graph, feed)
    assert graph.call(Trigger, "controller/disengage", Trigger.Request(), feed).success
    assert commands[-1].linear.x == SPEED  # nothing follows under a safety driver
    graph.node.destroy_subscription(first)
    refusal(graph, "nothing subscribes", feed)
    commands.clear()
    graph.listen(Twist, "command", LATCHED)
    graph.until(lambda: can_engage(graph) == "yes", feed)
    graph.spin(0.3)
    assert commands == []
    drive(graph, feed)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_it_only_after_a_steered_stop(graph, ending):
    feed = start(graph, safety_driver=ending == signal.SIGHUP)
    commands = drive(graph, feed)
    feed.process.popen.send_signal(ending)
    graph.until(lambda: not feed.process.alive, feed)
    slowing = [each for each in commands[-80:] if 0 < each.linear.x < SPEED]
    assert slowing[-1].angular.z / slowing[-1].linear.x == pytest.approx(YAW_RATE / SPEED)
    assert [each.linear.x for each in commands[-10:]] == [0] * 10
    assert feed.process.popen.returncode == 0


def test_a_trigger_is_a_dead_man_switch_that_counts_by_its_stamp(graph):
    feed = start(graph, deadman_topic="joy:axes.1")
    stick = graph.node.create_publisher(Joy, "joy", 10)

    def pulling(value, late=0):
        def send():
            message = Joy(axes=[0.0, value])
            message.header.stamp = Time(nanoseconds=time.time_ns() - late * 10**9).to_msg()
            feed()
            stick.publish(message)

        return send

    refusal(graph, "the dead-man switch is released", pulling(1.0))
    for each, words in ((pulling(1.0), "released"), (pulling(-1.0, late=3), "3.0 s late")):
        commands = drive(graph, pulling(-1.0))
        graph.until_status("controller", words, each)
        graph.until(lambda heard=commands: heard[-1].linear.x == 0, each)


def test_an_override_whose_publisher_has_gone_is_missing(graph):
    feed = start(graph, override_topic="brake")
    pedal = graph.node.create_publisher(Bool, "brake", 1)
    drive(graph, feed)
    graph.node.destroy_publisher(pedal)
    assert "nothing publishes" in graph.until_status("controller", "stopped", feed).message


def test_with_no_measured_speed_it_still_stops_for_a_frozen_picture(graph):
    graph.start("supervisor", wheelbase=WHEELBASE)
    graph.start("controller", message="twist", speed=SPEED, wheelbase=WHEELBASE)
    graph.listen(Twist, "command")
    graph.connect_camera(SteeringDistribution, "steering_distribution")
    stillness, began = (
        graph.node.create_publisher(FrameStillness, "frame_stillness", 1),
        time.time(),
    )

    def frozen():
        graph.send(SteeringDistribution(status=1, variance=1e-6, variance_limit=1.0))
        stillness.publish(FrameStillness(still_time=time.time() - began))

    engage(graph, frozen)
    reason = graph.until_status("controller", "stopped", frozen).message
    assert "the picture has stood still" in reason or "the checks reject" in reason
    graph.until(lambda: "at a commanded" in graph.request.description, frozen)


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
    graph.until_status("controller", "not engaged", holding(1))
    graph.until(lambda: can_engage(graph) == "yes", holding(1))
    assert not any(each.linear.x for each in commands[count:])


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
    from icnlm_ros.training.common.settings_file import read_config
    from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY

    given = read_config(CONFIG / "simulator_car.yaml")
    assert {"steering_ratio": 15, **vars(GEOMETRY)}.items() >= given.items()
