"""The arguments and the configuration that the launch files give RViz."""

import json

import pytest
import rclpy
import yaml
from std_msgs.msg import Header

from icnlm_ros import Predictor
from icnlm_ros.common.fields import FieldReader
from icnlm_ros.msg import HandoverRequest
from icnlm_ros.nodes.outputs.messages import distribution_message
from icnlm_ros.nodes.process.launching import rviz_options
from support.fixtures import MODEL, road
from support.ros_environment import CONFIG

A, B = (f"{{ros__parameters: {{vehicle_frame: {name}}}}}" for name in "ab")
FILES = [
    f"/**/perception: {A}",
    f"/**: {A}\n/car/perception: {B}",
    f"/car/perception: {B}\n/**: {A}",
    f"car: {{perception: {A}}}",
    f"/*/perception: {A}\nperception: {B}",
    f"/**/supervisor: {A}",
]


@pytest.mark.parametrize("namespace", ["", "car", "/fleet/car"])
@pytest.mark.parametrize("text", FILES)
def test_its_fixed_frame_is_the_one_that_ros_gives_perception(tmp_path, text, namespace):
    (path := tmp_path / "params.yaml").write_text(text)
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context)
    node = rclpy.create_node("perception", namespace=namespace, context=context)
    frame = node.declare_parameter("vehicle_frame", "").value
    node.destroy_node()
    context.shutdown()
    arguments = rviz_options(CONFIG, path, namespace, {})["arguments"]
    assert arguments[2:] == (["-f", frame] if frame else [])


def test_its_file_has_the_keys_that_it_reads_unchecked():
    window = yaml.safe_load((CONFIG / "paths.rviz").read_text())["Window Geometry"]
    assert window["Hide Left Dock"] is window["Hide Right Dock"] is False


def test_the_foxglove_layout_names_fields_that_are_published():
    layout = json.loads((CONFIG / "foxglove.json").read_text())
    distribution = distribution_message(Predictor(MODEL).predict(road()), Header())
    topics = {"/steering_distribution": distribution, "/handover_request": HandoverRequest(state=2)}
    paths = [
        each["value"] for own in layout["configById"].values() for each in own.get("paths", ())
    ]
    places = (path.split(".", 1) for path in paths)
    values = [FieldReader(topic, field).read(topics[topic]) for topic, field in places]
    (ninety,) = (each for each in distribution.intervals if each.level == 0.9)
    assert values == [distribution.mean, ninety.lower, ninety.upper, 2]
    assert all(json.dumps(name) in json.dumps(layout["layout"]) for name in layout["configById"])
