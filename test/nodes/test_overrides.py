"""The launch files' arguments, as ROS resolves them against the other sources of parameters."""

import pytest
import rclpy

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
