import signal
import time
from array import array

import cv2
import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from sensor_msgs.msg import CompressedImage, Image

from icnlm_ros import Predictor
from support.fixtures import MODEL, raw_fields, road
from support.ros_graph import Graph


def start_perception(graph, **parameters):
    node = graph.start("perception", model=MODEL, **parameters)
    graph.until(lambda: graph.heard["steering_distribution"], graph.send)
    graph.spin(0.2)
    return node


@pytest.fixture(scope="module")
def running():
    with Graph() as graph:
        graph.connect_camera()
        yield graph, start_perception(graph)


def test_one_distribution_for_each_frame_equal_to_the_offline_prediction(running):
    graph, offline = running[0], Predictor(MODEL)
    answers = graph.heard["steering_distribution"]
    answers.clear()
    frames = [cv2.resize(road(index), (1164, 874)) for index in range(12)]
    sent = [Image(**raw_fields(frame)) for frame in frames]
    for image in sent:
        graph.ask(image)
    graph.spin(0.2)
    assert [answer.header for answer in answers] == [image.header for image in sent]
    for answer, frame in zip(answers, frames, strict=True):
        expected = offline.predict(frame)
        for name in ("angles", "density", "cdf", "mean", "variance", "median", "novelty"):
            assert np.allclose(getattr(answer, name), getattr(expected, name), rtol=1e-9, atol=0)
        assert (answer.status, answer.model_id) == (answer.STATUS_OK, expected.model_id)
        assert [(mode.angle, mode.mass) for mode in answer.modes] == list(expected.modes)

        angles = np.linspace(answer.angles[0], answer.angles[-1], 100_001)
        masses = np.interp(angles, answer.angles, answer.density) * (angles[1] - angles[0])
        assert masses.sum() == pytest.approx(1, abs=0.01)
        assert masses @ angles == pytest.approx(answer.mean, abs=0.01 * answer.variance**0.5)
        assert masses @ (angles - answer.mean) ** 2 == pytest.approx(answer.variance, rel=0.01)
        for interval in answer.intervals:
            inside = (angles > interval.lower) & (angles < interval.upper)
            assert masses[inside].sum() == pytest.approx(interval.level, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"data": array("B", b"abc")}, "STATUS_UNDECODABLE"),
        ({"encoding": "hologram"}, "STATUS_UNSUPPORTED_ENCODING"),
        ({"height": 100}, "STATUS_WRONG_ASPECT_RATIO"),
    ],
)
def test_a_bad_message_is_answered_and_reported(running, changes, status):
    graph, node = running
    answer = graph.ask(Image(**raw_fields(road()) | changes))
    assert answer.status == getattr(answer, status)
    assert node.alive


def test_a_slow_node_takes_the_newest_frame_and_counts_the_drops(running):
    graph, node = running
    answers = graph.heard["steering_distribution"]

    def values():
        status = graph.until_status("perception", "")
        return {pair.key: pair.value for pair in status.values}

    stamps = iter(range(10**12, 10**13, 50_000_000))
    for _ in range(60):
        graph.send(stamp=next(stamps))
        graph.spin(0.01)
    graph.spin(0.4)
    images = [Image(**raw_fields(road(index))) for index in range(20)]
    # If the node is stopped while it holds a lock of Fast DDS's, sending stalls and loses them all.
    for _ in range(5):
        before = values()
        node.popen.send_signal(signal.SIGSTOP)
        answers.clear()
        began = time.monotonic()
        last = [graph.send(image, next(stamps)) for image in images][-1]
        node.popen.send_signal(signal.SIGCONT)
        if time.monotonic() - began < 0.25:
            break
        graph.until(lambda: len(answers) > 2, lambda: graph.send(stamp=next(stamps)))
        graph.spin(0.4)
    graph.until(lambda: answers and answers[-1].header.stamp == last.header.stamp)
    graph.spin(0.4)
    after = values()
    assert len(answers) < 20
    assert int(after["dropped_frames"]) - int(before["dropped_frames"]) >= 20 - len(answers)
    assert (after["backend"], after["model_id"]) == ("onnxruntime", answers[-1].model_id)
    assert {"rate_hz", "latency_median_ms"} <= after.keys()


def test_the_overlay_is_drawn_only_while_someone_subscribes(running):
    graph, _ = running
    topic = f"{graph.namespace}/handover_request"
    assert (
        graph.node.count_subscribers(topic) == 1
    )  # the overlay's own comes with its first picture
    subscription, pictures = (
        graph.listen(Image, "perception/overlay"),
        graph.heard["perception/overlay"],
    )
    graph.until(lambda: pictures, graph.send)
    graph.node.destroy_subscription(subscription)
    rgb = np.reshape(pictures[0].data, (480, 640, 3))
    assert (rgb[-130:] == (70, 140, 230)).all(axis=2).sum() > 200  # the interval's fill


def test_the_overlay_is_also_published_as_a_small_jpeg(running):
    graph, topic = running[0], "perception/overlay/compressed"
    subscription = graph.listen(CompressedImage, topic)
    graph.until(lambda: graph.heard[topic], graph.send)
    graph.node.destroy_subscription(subscription)
    data = np.asarray(graph.heard[topic][0].data)
    is_blue = np.abs(cv2.imdecode(data, cv2.IMREAD_COLOR)[-130:] - np.array([230, 140, 70])) < 20
    assert (len(data) < 50_000, is_blue.all(axis=2).sum() > 100) == (True, True)


def test_a_remapped_compressed_camera_is_found(graph):
    graph.connect_camera(CompressedImage, "front/compressed")
    graph.start("perception", model=MODEL, remaps=["image:=front"], steering_ratio=30)
    data = cv2.imencode(".png", road()[..., ::-1])[1]
    image = CompressedImage(format="png", data=array("B", data.tobytes()))
    answers = graph.heard["steering_distribution"]
    graph.until(lambda: answers, lambda: graph.send(image))
    assert answers[0].mean == pytest.approx(
        Predictor(MODEL, steering_ratio=30).predict(road()).mean
    )
    graph.spin(0.1)
    broken = graph.ask(CompressedImage(format="jpeg", data=array("B", b"\xff\xd8junk")))
    assert broken.status == broken.STATUS_UNDECODABLE


def test_a_wide_camera_is_cut_to_the_models_view(graph):
    graph.connect_camera()
    graph.start("perception", model=MODEL, roi=[0.0, 1.0, 0.125, 0.875], frozen_repeats=0)
    view = cv2.resize(road(), (480, 360))
    wide, answers = np.pad(view, ((0, 0), (80, 80), (0, 0))), graph.heard["steering_distribution"]
    graph.until(lambda: answers, lambda: graph.send(make=lambda _: wide))
    assert answers[0].mean == pytest.approx(Predictor(MODEL).predict(view).mean)


def test_twelve_bits_under_a_label_of_sixteen_are_read_as_the_user_says(graph):
    graph.connect_camera()
    graph.start("perception", model=MODEL, image_encoding="rgb12", frozen_repeats=0)
    deep = np.round(road() * (4095 / 255)).astype(np.uint16)
    image = Image(**raw_fields(road()) | {"encoding": "rgb16", "step": deep[0].nbytes})
    image.data, answers = array("B", deep.tobytes()), graph.heard["steering_distribution"]
    graph.until(lambda: answers, lambda: graph.send(image))
    assert answers[0].mean == pytest.approx(Predictor(MODEL).predict(road()).mean, abs=2e-4)


def test_the_lifecycle_without_autostart(graph):
    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert graph.call(ChangeState, "perception/change_state", request).success

    def answers_frames():
        graph.spin(0.2)
        graph.heard["steering_distribution"].clear()
        end = time.monotonic() + 0.7
        graph.until(lambda: time.monotonic() > end, graph.send)
        return bool(graph.heard["steering_distribution"])

    graph.connect_camera()
    node = graph.start("perception", model=MODEL, autostart=False)
    for _ in range(2):
        change(Transition.TRANSITION_CONFIGURE)
        assert not answers_frames()
        change(Transition.TRANSITION_ACTIVATE)
        graph.until(answers_frames)
        change(Transition.TRANSITION_DEACTIVATE)
        assert not answers_frames()
        change(Transition.TRANSITION_CLEANUP)
    assert node.stop() == 0


@pytest.mark.parametrize(
    ("executable", "parameters", "words"),
    [
        ("perception", {}, "parameter model is not set"),
        ("perception", {"model": "/no/such"}, "/no/such: no such model"),
        ("perception", {"model": MODEL, "backend": "gpu"}, "backend must be one of"),
        ("perception", {"model": MODEL, "interval_levels": [90.0]}, "interval_levels"),
        ("perception", {"model": MODEL, "image_encoding": "rbg8"}, "'rbg8' is unknown"),
        ("supervisor", {"trigger_time": -1.0}, "trigger_time must be a number from 0"),
        ("supervisor", {"trigger_time": -1}, "trigger_time must be a number from 0"),
        ("supervisor", {"input_timeout": ".nan"}, "input_timeout"),
        ("supervisor", {"latch": "maybe"}, "latch must be true or false"),
        ("supervisor", {"triger_time": 1.0}, "did you mean trigger_time"),
        ("player", {"data": "/no/such"}, "/no/such: no such file"),
    ],
)
def test_a_wrong_parameter_stops_start_up_with_one_line(executable, parameters, words):
    from support.ros_graph import Process

    node = Process(executable, "/wrong", **parameters)
    assert node.popen.wait(30) == 1
    (line,) = (text for text in node.output.splitlines() if not text.startswith("[WARN]"))
    assert words in line
