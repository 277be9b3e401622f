"""The launch files' arguments, as ROS resolves them against the other sources of parameters."""

import json

import pytest
import rclpy
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.common.node_patterns import values_for
from icnlm_ros.nodes.process.launching import write_overrides
from support.ros_environment import CONFIG

VALUES = {"model": 'my: "modèl" #1', "backend": "007", "use_sim_time": False, "rate": 1e-05}


@pytest.mark.parametrize("namespace", ["/", "/car", "/fleet/car"])
@pytest.mark.parametrize("pattern", ["/**", "/**/perception", "{}/perception"])
def test_they_beat_every_pattern_that_came_first(tmp_path, namespace, pattern):
    first = tmp_path / "first.yaml"
    first.write_text(f"{pattern.format(namespace.rstrip('/'))}:\n  ros__parameters:\n    model: x")
    (last,) = write_overrides("perception", VALUES)
    arguments = ["--ros-args", "-p", "use_sim_time:=true"]
    for path in (first, CONFIG / "vehicle.yaml", last):
        arguments += ["--params-file", str(path)]
    context = rclpy.Context()
    rclpy.init(args=arguments, context=context)
    node = rclpy.create_node(
        "perception",
        namespace=namespace,
        context=context,
        automatically_declare_parameters_from_overrides=True,
    )
    found = {name: node.get_parameter(name).value for name in (*VALUES, "precision")}
    node.destroy_node()
    context.shutdown()
    last.unlink()
    assert found == VALUES | {"precision": "fp32"}


PATTERNS = ["/**", "/*", "node", "/car/node", "/car/*", "/car/**", "/**/node", "/*/node", "/c/**"]


@settings(max_examples=25)
@given(st.lists(st.sampled_from(PATTERNS), min_size=1, max_size=5), st.sampled_from(["/", "/car"]))
def test_our_reading_of_node_patterns_is_that_of_ros(tmp_path_factory, patterns, namespace):
    sections = [(pattern, {"value": number}) for number, pattern in enumerate(patterns)]
    (path := tmp_path_factory.mktemp("patterns") / "params.yaml").write_text(
        "".join(f"{name}:\n  ros__parameters: {json.dumps(own)}\n" for name, own in sections)
    )
    rclpy.init(
        args=["--ros-args", "--params-file", str(path)], context=(context := rclpy.Context())
    )
    node = rclpy.create_node("node", namespace=namespace, context=context)
    value = node.declare_parameter("value", -1).value
    node.destroy_node()
    context.shutdown()
    assert values_for(sections, namespace, "node").get("value", -1) == value
