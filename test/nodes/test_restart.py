"""A restarted supervisor keeps the request of the one before it."""

import signal

import pytest
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.msg import HandoverRequest as Request
from icnlm_ros.msg import SteeringDistribution
from icnlm_ros.nodes.process.restart_record import RestartRecord
from support.fixtures import MODEL
from support.ros_graph import EXECUTABLES


def by_hand(name):
    """Return a command that runs the node under its own parent process, as `ros2 run` does."""
    return ["timeout", "60", EXECUTABLES / name]


@pytest.mark.parametrize(
    ("ending", "latched"), [(signal.SIGKILL, True), (signal.SIGINT, True), (signal.SIGKILL, False)]
)
def test_it_is_never_nominal_before_an_acknowledgement(graph, ending, latched):
    graph.connect_camera(SteeringDistribution, "steering_distribution")

    def sending(status):
        return lambda: graph.send(SteeringDistribution(status=status, variance_limit=1.0))

    first = graph.start("supervisor")
    graph.until(lambda: graph.request.state == Request.STATE_NOMINAL, sending(1))
    if latched:
        graph.until(lambda: graph.request.requested, sending(2))
    first.popen.send_signal(ending)
    graph.until(lambda: not first.alive, sending(1))
    graph.spin(0.2)
    graph.heard["handover_request"].clear()
    graph.start(by_hand("supervisor"))
    graph.until(lambda: "cleared" in graph.request.description, sending(1))
    assert {each.state for each in graph.heard["handover_request"]} == {Request.STATE_URGENT}
    assert "the supervisor has restarted" in graph.request.description
    assert (Request.CAUSE_BAD_FRAME in graph.request.causes) == latched
    assert graph.call(Trigger, "supervisor/acknowledge", Trigger.Request(), sending(1)).success
    graph.until(lambda: graph.request.state == Request.STATE_NOMINAL, sending(1))


@pytest.mark.parametrize("victims", [["perception"], ["perception", "supervisor"]])
def test_the_example_planner_withdraws_its_scores_when_its_input_stops(graph, victims):
    graph.connect_camera()
    nodes = {
        "perception": graph.start("perception", model=MODEL),
        "supervisor": graph.start("supervisor", input_timeout=60.0, latch=False),
    }
    graph.start("example_planner")
    graph.listen(Float64MultiArray, "example_planner/scores")
    scores = graph.heard["example_planner/scores"]
    graph.until(lambda: scores and scores[-1].data, graph.send)
    for name in victims:
        nodes[name].popen.kill()
    graph.until(lambda: not scores[-1].data, timeout=5)
    assert graph.request.state == Request.STATE_NOMINAL


@pytest.mark.parametrize(
    ("causes", "orderly", "inherited"),
    [
        (None, False, None),
        ([], False, []),
        ([], True, None),
        ([Cause.BAD_FRAME], False, [Cause.BAD_FRAME]),
        ([Cause.BAD_FRAME], True, [Cause.BAD_FRAME]),
    ],
)
def test_what_is_inherited(tmp_path, causes, orderly, inherited):
    first = RestartRecord(str(tmp_path), 0, "/supervisor")
    if causes is not None:
        first.note(causes)
    if orderly:
        first.close()
    for _ in range(2):  # the second has died too, before any decision
        assert RestartRecord(str(tmp_path), 0, "/supervisor").inherited == inherited
    for other in ((1, "/supervisor"), (0, "/car/supervisor")):
        assert RestartRecord(str(tmp_path), *other).inherited is None


@pytest.mark.parametrize("content", [b"\0" * 256, b"[99]", b"7", b"\xff"])
def test_a_damaged_record_counts_as_a_request(tmp_path, content):
    RestartRecord(str(tmp_path), 0, "/supervisor")
    next(tmp_path.iterdir()).write_bytes(content)
    assert RestartRecord(str(tmp_path), 0, "/supervisor").inherited == []


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(IcnlmError, match="set state_folder"):
        RestartRecord(str(tmp_path / "missing"), 0, "/supervisor")
