"""Perception finds a camera however it is published, and says what is wrong when it cannot."""

import functools
import itertools
import time
from array import array

import cv2
import pytest
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image

from icnlm_ros.nodes.inputs.camera import CameraInput
from support.fixtures import MODEL, raw_fields, road
from support.ros_camera import one_view

RELIABLE = 10  # a depth alone makes a reliable profile


def jpeg(index):
    data = cv2.imencode(".jpg", road(index)[..., ::-1])[1]
    return CompressedImage(format="jpeg", data=array("B", data.tobytes()))


def subscriptions(graph, topic="image"):
    found = graph.node.get_subscriptions_info_by_topic(f"{graph.namespace}/{topic}")
    return [each.qos_profile.reliability for each in found]


def test_the_reliability_follows_the_camera_and_no_frame_is_answered_twice(graph):
    graph.start("perception", model=MODEL)
    answers = graph.heard["steering_distribution"]
    graph.until_status("perception", "nothing publishes")
    send = functools.partial(graph.send, make=one_view)
    # Two restarts within 3 s, with no pause, would count as several cameras.
    for qos, frames in ((RELIABLE, 5), (qos_profile_sensor_data, 70), (RELIABLE, 5)):
        graph.connect_camera(qos=qos)
        wanted = [ReliabilityPolicy.RELIABLE if qos == RELIABLE else ReliabilityPolicy.BEST_EFFORT]
        graph.until(lambda w=wanted: subscriptions(graph) == w, send)
        graph.until(lambda n=len(answers) + frames: len(answers) > n, send)  # noqa: B008
        graph.node.destroy_publisher(graph.camera)
    stamps = [(answer.header.stamp.sec, answer.header.stamp.nanosec) for answer in answers]
    assert stamps == sorted(set(stamps))
    assert {answer.status for answer in answers} == {1}


def test_frames_that_arrive_together_are_all_answered_unless_the_node_was_busy(graph):
    seen = []

    def send(*seconds):
        for second in seconds:
            graph.send(stamp=second * 10**9)
        time.sleep(0.5)

    def on_image(image, origin):
        seen.append(image.header.stamp.sec)
        if seen[-1] == 4:
            send(5, 6, 7)

    graph.connect_camera(qos=RELIABLE)
    CameraInput(graph.node, "raw", "reliable", on_image)
    graph.until(graph.camera.get_subscription_count)
    send(1, 2, 3)
    graph.until(lambda: 3 in seen)
    send(4)
    graph.until(lambda: 7 in seen)
    assert seen == [1, 2, 3, 4, 7]


def test_a_silent_transport_is_left_for_the_one_that_flows(graph):
    graph.connect_camera()
    raw, numbers = graph.camera, itertools.count()
    graph.connect_camera(CompressedImage, "image/compressed")
    graph.start("perception", model=MODEL)
    graph.until_status("perception", "ok", lambda: graph.send(jpeg(next(numbers))))
    graph.until(lambda: not subscriptions(graph), lambda: graph.send(jpeg(next(numbers))))
    graph.camera = raw
    graph.until(lambda: not subscriptions(graph, "image/compressed"), graph.send)
    graph.until_status("perception", "ok", graph.send)


def test_raw_is_kept_when_both_transports_resume(graph):
    graph.connect_camera(CompressedImage, "image/compressed")
    compressed, numbers = graph.camera, itertools.count()
    graph.connect_camera()
    graph.start("perception", model=MODEL)
    graph.until(lambda: subscriptions(graph) and subscriptions(graph, "image/compressed"))
    graph.spin(0.3)

    def send_both():
        compressed.publish(jpeg(next(numbers)))
        graph.send()

    graph.until(lambda: not subscriptions(graph, "image/compressed"), send_both, timeout=5)
    assert subscriptions(graph)


def test_a_camera_that_slows_is_told_from_lost_frames_if_they_are_counted(graph):
    origins, numbers = [], itertools.count()
    graph.connect_camera(qos=RELIABLE)
    CameraInput(graph.node, "raw", "auto", lambda _, origin: origins.append(origin))
    graph.start("perception", model=MODEL, image_reliability="best_effort")
    graph.until_status("perception", "ok", graph.send)
    counted, stamp = origins[-1].number is not None, time.time_ns()

    def send(period, frames=1):
        """Send a burst of frames. Perception queues only one, so it loses most of them."""
        nonlocal stamp
        for image in [Image(**raw_fields(road(next(numbers)))) for _ in range(frames)]:
            graph.send(image, stamp=(stamp := stamp + period))

    answers = graph.heard["steering_distribution"]
    for period, frames in ((50_000_000, 10), (200_000_000, 15)):
        enough = len(answers) + frames
        graph.until(lambda n=enough: len(answers) > n, lambda p=period: send(p))
    said = graph.until_status("perception", "", lambda: send(200_000_000)).message
    assert said == "ok" if counted else "or the camera has slowed" in said

    status = graph.until_status("perception", "are lost", lambda: send(50_000_000, 8))
    assert (status.level, "has slowed" in status.message) == (b"\x01", not counted)
    assert "image/compressed" in status.message or "slower than the camera" in status.message


@pytest.mark.parametrize(
    ("parameters", "kind", "words"),
    [
        ({"image_reliability": "reliable"}, {}, "QoS mismatch"),
        ({}, {"kind": CompressedImage}, "is a sensor_msgs/msg/CompressedImage"),
        ({}, {}, "has a publisher, but nothing arrives"),
    ],
)
def test_silence_is_explained(graph, parameters, kind, words):
    graph.start("perception", model=MODEL, **parameters)
    assert graph.until_status("perception", "nothing publishes").level == b"\x02"
    graph.connect_camera(**kind)
    assert graph.until_status("perception", words).level == b"\x02"
