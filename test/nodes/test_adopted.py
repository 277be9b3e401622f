"""Adopted networks in the real node."""

import pytest
from sensor_msgs.msg import Image

from icnlm_ros import Predictor
from support import adopted, networks
from support.fixtures import raw_fields


@pytest.mark.parametrize("kind", networks.KINDS)
def test_the_node_answers_as_offline(graph, kind):
    folder, frames = adopted.model(kind), adopted.frames_and_angles(63)[0]
    graph.start("perception", model=folder)
    graph.connect_camera()
    answers = graph.heard["steering_distribution"]
    graph.until(lambda: answers, lambda: graph.send(Image(**raw_fields(frames[-1]))))
    with Predictor(folder) as offline:
        for index, rgb in enumerate(frames[:20]):
            image = graph.send(Image(**raw_fields(rgb)), stamp=10**9 + index * 50_000_000)
            graph.until(lambda sent=image: answers[-1].header.stamp == sent.header.stamp)
            expected, answer = offline.predict(image), answers[-1]
            assert answer.status == expected.status == answer.STATUS_OK
            for name in ("mean", "variance", "novelty"):  # some sums are in single precision
                assert getattr(answer, name) == pytest.approx(getattr(expected, name), rel=1e-5)
