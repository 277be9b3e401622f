"""The arguments and the configuration that the launch files give RViz."""

import pytest
import rclpy
import yaml

from icnlm_ros.nodes.process.launching import rviz_options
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
