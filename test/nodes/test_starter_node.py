from diagnostic_msgs.msg import DiagnosticStatus

from icnlm_ros.training.simulator.rendered_road.track import Track
from support import starter


def test_a_starter_answers_and_says_that_it_is_uncalibrated(graph):
    node, track = graph.start("perception", model=starter.model()), Track(80, 60)
    graph.connect_camera()

    def send():
        graph.send(make=lambda n: track.view(n / 20))

    graph.until(lambda: graph.heard["steering_distribution"], send)
    status = graph.until_status("perception", "uncalibrated", send)
    answer = graph.heard["steering_distribution"][-1]
    assert (status.level, answer.status) == (DiagnosticStatus.WARN, answer.STATUS_OK)
    assert node.output.count("uncalibrated") == 1
