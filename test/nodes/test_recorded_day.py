"""A recording of the live nodes, as `icnlm evaluate` reads it."""

import csv
import time

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from icnlm_ros.msg import FrameChecks, HandoverRequest, SteeringDistribution
from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.simulator.rendered_road.track import Track
from icnlm_ros.training.simulator.vehicle import Vehicle
from support.fixtures import raw_fields
from support.ros_graph import PERIOD

TOPICS = {
    "handover_request": HandoverRequest,
    "steering_distribution": SteeringDistribution,
    "frame_checks": FrameChecks,
}
FAULTS = {  # by the first of their twelve frames
    20: np.zeros_like,
    60: lambda rgb: rgb * (np.arange(rgb.shape[1]) < rgb.shape[1] // 2)[:, None].astype(np.uint8),
    110: None,
}
ACKNOWLEDGED, FRAMES = 105, 150  # so the second fault comes while the first is latched


def record(graph, folder):
    car, heard, views = Vehicle(Track(71, 30), 0.5, 0.1), [], []
    for _ in range(100 + FRAMES):
        car.advance(PERIOD)
        views.append(car.view())
    graph.connect_camera(qos=10)
    graph.drive_until_nominal(lambda index: views[index % 100])
    for topic, kind in TOPICS.items():
        graph.node.create_subscription(
            kind, topic, lambda each, topic=topic: heard.append((topic, time.time_ns(), each)), 100
        )
    acknowledge = graph.node.create_client(Trigger, "supervisor/acknowledge")
    frames = iter(np.tile(np.arange(100), 10))
    graph.until(
        lambda: acknowledge.service_is_ready() and {each[0] for each in heard} == set(TOPICS),
        lambda: graph.send(make=lambda _: views[next(frames)]),
    )
    heard.clear()
    began = time.time_ns()
    for index, view in enumerate(views[100:]):
        stamp = began + round(index * PERIOD * 1e9)
        graph.spin((stamp - time.time_ns()) / 1e9)
        fault = next((f for at, f in FAULTS.items() if at <= index < at + 12), lambda rgb: rgb)
        if fault:
            heard.append(("image", stamp, graph.send(Image(**raw_fields(fault(view))), stamp)))
        if index == ACKNOWLEDGED:
            acknowledge.call_async(Trigger.Request())
    graph.spin(PERIOD)
    bag = BagWriter(folder, 15.0, True, "day")
    for topic, stamp, each in heard:
        kind = f"{type(each).__module__.partition('.')[0]}/msg/{type(each).__name__}"
        bag.write_serialized(topic, kind, stamp, serialize_message(each))
    bag.close()


def test_the_report_lists_the_recorded_handovers_and_finds_them_from_the_images(
    graph, icnlm, current_model, tmp_path
):
    (params := tmp_path / "vehicle.yaml").write_text(
        "/**/supervisor:\n  ros__parameters:\n    fault_trigger_time: 0.22\n"
        "    trigger_time: 0.42\n    release_time: 0.52\n    variance_limit: 1.0\n"
    )
    graph.start("perception", model=current_model)
    graph.start("supervisor", files=(params,))
    record(graph, tmp_path / "day")

    def handovers(name, *options):
        code, _, error = icnlm("evaluate", current_model, tmp_path / "day", *options, "--out", name)
        assert code == 0, error
        with (name / "handovers.csv").open() as file:
            return list(csv.DictReader(file))

    recorded = handovers(tmp_path / "recorded")
    found = handovers(tmp_path / "found", "--use", "images", "--params", params)
    for rows, own in ((recorded, "True"), (found, "False")):
        causes = [row["causes"] for row in rows]
        assert causes == ["bad frame", "bad frame; camera fault", "stale input"]
        assert ["covered" in row["checks"] for row in rows] == [False, True, False]
        assert {row["recorded"] for row in rows} == {own}
    starts = [[float(row["start"]) for row in rows] for rows in (recorded, found)]
    assert starts[1] == pytest.approx([1.2, 3.4, 5.95], abs=1e-3)
    assert starts[0] == pytest.approx(starts[1], abs=PERIOD)
    for rows in (recorded, found):  # the acknowledgement comes between two frames
        assert float(rows[1]["end"]) == pytest.approx(ACKNOWLEDGED * PERIOD, abs=0.2)
    page = (tmp_path / "recorded/report.html").read_text()
    assert page.count("data:image/jpeg") >= 8
