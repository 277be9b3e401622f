"""Run the closed loop at a desk: the simulator, perception, the supervisor and the controller."""

import os
import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from icnlm_ros.model.folder import load_model
from icnlm_ros.nodes.process.launching import (
    flag,
    node_options,
    params_file_of,
    rviz_options,
    simulated_speed,
)

CONFIG = Path(get_package_share_directory("icnlm_ros")) / "config"


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    changes = yaml.safe_load((CONFIG / "drive.yaml").read_text(encoding="utf-8"))

    def node(name: str, **values: object) -> Node:
        values = changes.get(f"/**/{name}", {}).get("ros__parameters", {}) | values
        return Node(**node_options(name, CONFIG, given, values))

    rviz = []
    if flag(given, "rviz"):
        rviz.append(Node(**rviz_options(CONFIG, params_file_of(given), given["namespace"], {})))
    fault = {"fault": given["fault"], "fault_onset": float(given["fault_onset"])}
    model = os.path.expanduser(given["model"])
    speed = float(given["speed"] or simulated_speed(load_model(Path(model)).car.wheelbase))
    return [
        *rviz,  # first, so that nothing has started if it is not installed
        node("simulator", model=model, seed=int(given["seed"]), **fault),
        node("perception", model=model),
        # Each launch has a new car, which must not inherit the last one's request.
        node("supervisor", state_folder=tempfile.mkdtemp(prefix="icnlm_state_")),
        node("controller", message=given["control"], speed=speed),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": (None, "The model folder: a model car's, or one for config/simulator_car.yaml."),
        "speed": ("", "The speed to drive at, in m/s. Empty means 14, or 1.5 for a model car."),
        "fault": ("none", "The simulator's fault, such as fog."),
        "fault_onset": ("20.0", "Seconds from engaging until the fault begins."),
        "seed": ("0", "Chooses the road or the track."),
        "control": ("twist_stamped", "The type of the command."),
        "params_file": (str(CONFIG / "vehicle.yaml"), "The parameters of the nodes."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "rviz": ("false", "Show the paths and the overlay in RViz."),
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=nodes)])
