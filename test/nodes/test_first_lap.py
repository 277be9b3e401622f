"""config/model_car.yaml with a gamepad, on the real supervisor and controller."""

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Joy
from std_srvs.srv import Trigger

from icnlm_ros.msg import SteeringDistribution
from support.driving import can_engage
from support.fixtures import drifting_model


def test_a_button_acknowledges_and_engages_and_the_speed_can_be_set(graph):
    graph.listen(Twist, "command")
    commands, create = graph.heard["command"], graph.node.create_publisher
    pad, odometry = create(Joy, "joy", 5), create(Odometry, "odom", 1)
    frames = create(SteeringDistribution, "steering_distribution", 1)
    buttons, frame = [0, 1, 0, 0, 0, 1], SteeringDistribution(status=1, variance_limit=1.0)
    graph.start("supervisor", files=("model_car.yaml",))
    controller = graph.start(
        "controller", files=("model_car.yaml",), message="twist", wheelbase=0.3
    )

    def speed():
        return commands[-1].linear.x if commands else 0.0

    def feed():
        measured = Odometry()
        measured.twist.twist.linear.x = -speed()
        odometry.publish(measured)
        pad.publish(Joy(buttons=buttons))
        frame.header.stamp = graph.node.get_clock().now().to_msg()
        frames.publish(frame)

    def wait(count):
        for _ in range(count):
            feed()
            graph.spin(0.05)

    def press():
        for state in (0, 1):
            buttons[1] = state
            wait(3)

    def set_speed(value):
        request = SetParameters.Request(
            parameters=[Parameter("speed", value=value).to_parameter_msg()]
        )
        return graph.call(SetParameters, "controller/set_parameters", request, feed).results[0]

    graph.until(lambda: can_engage(graph) == "yes", feed)
    wait(15)
    assert not commands  # a button that was down from the start is no press
    press()
    graph.until(lambda: speed() == 0.5, feed)
    assert set_speed(1).successful
    graph.until(lambda: speed() == 1.0, feed)
    assert not any(set_speed(each).successful for each in (-1, "fast", float("nan")))

    frame.status = SteeringDistribution.STATUS_BLACK
    graph.until(lambda: speed() == 0, feed)
    press()
    graph.until(lambda: "the button has not engaged" in controller.output, feed)
    frame.status = SteeringDistribution.STATUS_OK
    graph.until(lambda: "cleared" in graph.request.description, feed)
    assert speed() == 0
    press()
    graph.until(lambda: speed() == 1.0, feed)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_model_that_is_not_fit_to_steer_does_not_engage(graph, tmp_path, allowed):
    graph.listen(Twist, "command")
    graph.start("perception", model=drifting_model(tmp_path / "model"))
    graph.start("supervisor", novelty_limit=100, variance_limit=1, lateral_limit=100)
    graph.start("controller", message="twist", speed=1, allow_unfit=allowed)
    graph.connect_camera()
    wanted = "yes" if allowed else "no, the network hardly steers back"
    graph.until(lambda: (can_engage(graph) or "").startswith(wanted), graph.send)
    assert (
        graph.call(Trigger, "controller/engage", Trigger.Request(), graph.send).success == allowed
    )
