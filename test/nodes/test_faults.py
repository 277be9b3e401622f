"""Perception and the supervisor as real processes: the cause and the delay for each fault."""

import functools
import itertools
import math
import time

import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from icnlm_ros.msg import HandoverRequest as Request
from icnlm_ros.msg import SteeringDistribution
from icnlm_ros.training.simulator.rendered_road.track import Track
from support.fixtures import MODEL, TRACK_MODEL, noise, raw_fields, road
from support.ros_camera import one_view
from support.ros_graph import Graph

DEADLINE = 0.6  # [s]


@pytest.fixture(scope="module")
def vehicle():
    with Graph() as graph:
        graph.connect_camera()
        nodes = [graph.start("perception", model=MODEL), graph.start("supervisor", latch=False)]
        yield graph, nodes


def ever_older(graph):
    """Return a sender whose stamps fall 40 ms further behind with each frame."""
    start = time.time_ns()
    return lambda: graph.send(stamp=start + (time.time_ns() - start) // 5)


FAULTS = {
    "camera stops": (lambda graph: None, Request.CAUSE_STALE_INPUT),
    "frozen": (lambda g: lambda: g.send(make=lambda _: road()), Request.CAUSE_BAD_FRAME),
    "black": (lambda g: lambda: g.send(make=lambda _: 0 * road()), Request.CAUSE_BAD_FRAME),
    "empty": (lambda graph: lambda: graph.send(Image()), Request.CAUSE_BAD_FRAME),
    "noise": (lambda graph: lambda: graph.send(make=noise), Request.CAUSE_NOVEL_SCENE),
    "ever older stamps": (ever_older, Request.CAUSE_STALE_INPUT),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_camera_fault_brings_its_cause_in_time_and_passes(vehicle, name):
    (graph, nodes), (fault, cause) = vehicle, FAULTS[name]
    graph.drive_until_nominal()
    assert graph.until(lambda: cause in graph.request.causes, fault(graph)) < DEADLINE
    assert graph.request.requested
    assert (graph.request.state == Request.STATE_URGENT) == (cause == Request.CAUSE_STALE_INPUT)
    graph.drive_until_nominal()
    assert all(node.alive for node in nodes)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("frozen", "frozen_repeats to 0"), ("black", "lens is uncovered"), ("empty", "driver")],
)
def test_a_bad_frame_is_diagnosed_with_its_remedy(vehicle, name, remedy):
    graph, _ = vehicle
    assert graph.until_status("perception", remedy, FAULTS[name][0](graph)).level == b"\2"


@pytest.mark.parametrize("variance", [math.nan, -1.0])
def test_an_invalid_variance(vehicle, variance):
    graph, nodes = vehicle
    publisher = graph.node.create_publisher(SteeringDistribution, "steering_distribution", 10)
    graph.until(lambda: publisher.get_subscription_count() == 2, graph.send)
    graph.drive_until_nominal()
    message = graph.heard["steering_distribution"][-1]
    message.variance = variance
    invalid = Request.CAUSE_INVALID_INPUT
    delay = graph.until(lambda: invalid in graph.request.causes, lambda: publisher.publish(message))
    graph.node.destroy_publisher(publisher)
    assert delay < DEADLINE
    assert all(node.alive for node in nodes)


def test_a_looping_recording_stays_nominal(vehicle):
    graph, _ = vehicle
    graph.drive_until_nominal()
    start = time.monotonic()

    def play():
        graph.send(stamp=int((5000 + (time.monotonic() - start) % 0.8) * 1e9))

    graph.until(lambda: time.monotonic() - start > 2, play)
    assert {request.state for request in graph.heard["handover_request"][-15:]} == {1}


def test_a_camera_that_sets_no_stamp_is_nominal_and_still_watched(vehicle):
    graph, _ = vehicle
    graph.drive_until_nominal()
    end = time.monotonic() + 1.5
    graph.until(lambda: time.monotonic() > end, lambda: graph.send(stamp=0))
    assert {request.state for request in graph.heard["handover_request"][-12:]} == {1}
    assert graph.until_status("perception", "no stamp", lambda: graph.send(stamp=0)).level == b"\1"
    graph.until(lambda: graph.request.requested, lambda: graph.send(stamp=0, make=noise))
    assert Request.CAUSE_NOVEL_SCENE in graph.request.causes


@pytest.mark.parametrize("node", ["perception", "supervisor"])
def test_the_clock_cannot_be_switched_while_a_node_runs(vehicle, node):
    graph, _ = vehicle
    change = SetParameters.Request(
        parameters=[Parameter("use_sim_time", value=True).to_parameter_msg()]
    )
    (result,) = graph.call(SetParameters, f"{node}/set_parameters", change).results
    assert (result.successful, "read-only" in result.reason) == (False, True)
    assert graph.parameter(node, "use_sim_time") is False


def test_killing_perception_latches_until_it_is_back_and_acknowledged(graph):
    graph.connect_camera()
    # Simulated time, and no /clock: the watchdog must not depend on it.
    supervisor = graph.start("supervisor", use_sim_time=True)
    graph.until(lambda: len(graph.heard["handover_request"]) > 2)
    assert (graph.request.state, graph.request.requested) == (Request.STATE_UNKNOWN, False)
    perception = graph.start("perception", model=MODEL)
    graph.drive_until_nominal()

    perception.popen.kill()
    assert graph.until(lambda: graph.request.requested, graph.send) < DEADLINE
    assert list(graph.request.causes) == [Request.CAUSE_STALE_INPUT]
    assert graph.until_status("supervisor", "stale input").level == b"\x02"
    assert not graph.call(Trigger, "supervisor/acknowledge", Trigger.Request()).success

    perception = graph.start("perception", model=MODEL)
    graph.until(lambda: "cleared" in graph.request.description, graph.send)
    assert graph.request.requested
    assert graph.call(Trigger, "supervisor/acknowledge", Trigger.Request(), graph.send).success
    graph.drive_until_nominal()
    for node in (perception, supervisor):
        assert node.stop() == 0
        assert "Traceback" not in node.output


def test_the_example_planner_scores_only_while_the_state_is_nominal(vehicle):
    from std_msgs.msg import Float64MultiArray

    from icnlm_ros.nodes.example_planner import CANDIDATES

    graph, _ = vehicle
    planner, scores = graph.start("example_planner"), graph.heard["example_planner/scores"]
    graph.listen(Float64MultiArray, "example_planner/scores")
    graph.until(lambda: scores and scores[-1].data, lambda: graph.send(make=lambda i: road(4 * i)))
    expected = CANDIDATES @ scores[-1].data
    assert sum(scores[-1].data) == pytest.approx(1, abs=1e-3)
    assert expected == pytest.approx(graph.heard["steering_distribution"][-1].mean, abs=5e-4)
    graph.until(lambda: not scores[-1].data, lambda: graph.send(make=noise))
    assert planner.stop() == 0


@pytest.mark.parametrize("second_name", ["rear", "front"])
def test_two_cameras_on_one_topic(vehicle, second_name):
    graph, _ = vehicle
    graph.drive_until_nominal()
    first = graph.camera
    graph.connect_camera()
    cameras = itertools.cycle([(first, "front", 0), (second := graph.camera, second_name, 2)])

    def take_turns():
        graph.camera, name, view = next(cameras)
        graph.send(frame_id=name, make=functools.partial(one_view, view=view))

    graph.until(lambda: "several cameras" in graph.request.description, take_turns, timeout=3)
    assert f"{graph.namespace}/probe" in graph.until_status("perception", "sev", take_turns).message
    graph.node.destroy_publisher(second)
    graph.camera = first
    graph.drive_until_nominal()


def test_a_camera_driver_that_crashes_and_restarts_is_one_camera(graph):
    """The middleware lists the dead driver's publisher for another 10 s or more."""
    graph.start("perception", model=MODEL)
    graph.start("supervisor", latch=False)
    answers = graph.heard["steering_distribution"]
    driver = graph.start_camera_driver()
    graph.until(lambda: graph.request.state == Request.STATE_NOMINAL)
    driver.popen.kill()
    graph.until(lambda: Request.CAUSE_STALE_INPUT in graph.request.causes)
    graph.start_camera_driver()
    graph.until(lambda: graph.request.state == Request.STATE_NOMINAL)
    assert {answer.status for answer in answers} == {SteeringDistribution.STATUS_OK}


def test_two_models_on_one_topic(graph):
    graph.connect_camera()
    graph.start("supervisor")
    graph.start("perception", model=MODEL)
    graph.drive_until_nominal()
    graph.start("perception", model=TRACK_MODEL, remaps=["__node:=other", "image:=wide"])
    wide = graph.node.create_publisher(Image, "wide", 1)
    track = Track(5, seconds=30)
    views = (track.view(index / 20, 0.0) for index in itertools.count())

    def send_both():
        header = graph.send().header
        wide.publish(Image(header=header, **raw_fields(next(views))))

    graph.until(lambda: "several sources" in graph.request.description, send_both)
    assert Request.CAUSE_INVALID_INPUT in graph.request.causes
