"""The topics and services that programs depend on. Add to these lists; never change or remove."""

import yaml

from support.fixtures import MODEL, ROOT

DISTRIBUTION = {"steering_distribution": "icnlm_ros/msg/SteeringDistribution"}
CHECKS = {
    "frame_checks": "icnlm_ros/msg/FrameChecks",
    "frame_stillness": "icnlm_ros/msg/FrameStillness",
    "model_limits": "icnlm_ros/msg/ModelLimits",
    "usual_speed": "std_msgs/msg/Float64",
}
SPEED = {"shared_speed": "icnlm_ros/msg/VehicleSpeed"}
DECISIONS = {
    "handover_request": "icnlm_ros/msg/HandoverRequest",
    "speed_limit": "std_msgs/msg/Float64",
    "frame_criteria": "icnlm_ros/msg/FrameCriteria",
}
IMAGE = "sensor_msgs/msg/Image"
DIAGNOSTICS = {"/diagnostics": "diagnostic_msgs/msg/DiagnosticArray"}
PINNED = {
    ("perception", "subscriber"): {"image": IMAGE, "camera_info": "sensor_msgs/msg/CameraInfo"},
    ("perception", "publisher"): DISTRIBUTION
    | CHECKS
    | DIAGNOSTICS
    | {"steering_forecast": "icnlm_ros/msg/SteeringForecast", "predicted_path": "nav_msgs/msg/Path"}
    | {"perception/overlay/compressed": "sensor_msgs/msg/CompressedImage"}
    | {"fit_to_steer": "std_msgs/msg/Bool"}
    | {"perception/overlay": IMAGE, "perception/paths": "visualization_msgs/msg/MarkerArray"},
    ("perception", "service"): {"perception/change_state": "lifecycle_msgs/srv/ChangeState"},
    ("supervisor", "subscriber"): DISTRIBUTION | CHECKS | SPEED,
    ("supervisor", "publisher"): DIAGNOSTICS | DECISIONS,
    ("supervisor", "service"): {"supervisor/acknowledge": "std_srvs/srv/Trigger"},
    ("controller", "subscriber"): DISTRIBUTION
    | DECISIONS
    | SPEED
    | {"steering_forecast": "icnlm_ros/msg/SteeringForecast"},
    ("controller", "publisher"): DIAGNOSTICS
    | {"command": "geometry_msgs/msg/TwistStamped", "controller/engaged": "std_msgs/msg/Bool"},
    ("controller", "service"): {
        f"controller/{name}": "std_srvs/srv/Trigger" for name in ("engage", "disengage")
    },
    ("monitor", "subscriber"): DISTRIBUTION | SPEED,
    ("monitor", "publisher"): DIAGNOSTICS,
}


def test_topics_services_and_diagnostic_names(graph):
    graph.start("perception", model=MODEL)
    graph.start("supervisor")
    graph.start("monitor")
    graph.start("controller")
    graph.until(
        lambda: all(map(graph.status, ("perception", "supervisor", "monitor", "controller")))
    )
    assert graph.status("monitor").name == "icnlm_monitor: calibration"
    graph.until(lambda: len(graph.node.get_node_names()) >= 5)
    graph.spin(0.5)
    for (node, role), pinned in PINNED.items():
        listed = getattr(graph.node, f"get_{role}_names_and_types_by_node")(node, graph.namespace)
        found = {name.removeprefix(f"{graph.namespace}/"): kinds[0] for name, kinds in listed}
        assert pinned.items() <= found.items()

    units = yaml.safe_load((ROOT / "config/autoware_diagnostic_graph.yaml").read_text())["units"]
    names = [f"{unit['node']}: {unit['name']}" for unit in units if unit["type"] == "diag"]
    assert names == ["icnlm_supervisor: handover", "icnlm_perception: inference"]
    assert names == [graph.status(node).name for node in ("supervisor", "perception")]


def test_autoware_leaves_the_driver_time_to_take_over():
    units = yaml.safe_load((ROOT / "config/autoware_diagnostic_graph.yaml").read_text())["units"]
    (root,) = (unit for unit in units if unit["path"] == "/icnlm")
    assert (root["type"], root["item"]["link"]) == ("warn-to-ok", "/icnlm/handover")
