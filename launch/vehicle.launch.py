"""Run perception and the supervisor, and optionally the monitor and the controller."""

import os
from collections.abc import Mapping
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from icnlm_ros.nodes.process.launching import FLAGS, environment_for, flag, rviz_options
from icnlm_ros.nodes.process.overrides import write_overrides

CONFIG = Path(get_package_share_directory("icnlm_ros")) / "config"
STOP_TIME = 30.0  # [s] that the controller gets at shutdown to stop the car, in place of 5
RESPAWN_DELAY = 2.0  # [s] for Fast DDS to let go of the dead process's shared memory


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and run on the defaults
        raise FileNotFoundError(f"params_file {params_file} does not exist")
    shared = {
        "package": "icnlm_ros",
        "namespace": given["namespace"] or None,
        "output": "screen",
        "respawn": flag(given, "respawn"),
        "respawn_delay": RESPAWN_DELAY,
    }
    clock = {"use_sim_time": flag(given, "use_sim_time")} if given["use_sim_time"] else {}
    texts = {name: given[name] for name in ("model", "backend", "precision") if given[name]}
    # The first matching rule wins, and launch_ros puts a parent's before a node's own remappings.
    remapping = ["-r", f"image:={given['image']}"] if given["image"] != "image" else None
    watching: dict[str, Mapping[str, object]] = {"supervisor": clock}
    if (monitor := given["monitor"]) and FLAGS.get(monitor.lower(), True):
        topic = {} if monitor.lower() in FLAGS else {"steering_topic": monitor}
        watching["monitor"] = clock | topic
    remappings = {}
    if given["control"]:
        watching["controller"] = clock | {"message": given["control"]}
        if given["command"] != "command":
            remappings["controller"] = ["-r", f"command:={given['command']}"]
    rviz = []
    if flag(given, "rviz"):
        rviz.append(Node(**rviz_options(CONFIG, params_file, given["namespace"], clock)))
    return [
        *rviz,  # first, so that nothing has started if it is not installed
        Node(
            executable="perception",
            name="perception",
            parameters=[params_file, *write_overrides("perception", texts | clock)],
            ros_arguments=remapping,
            additional_env=environment_for("perception", CONFIG, os.environ),
            **shared,
        ),
        *(
            Node(
                executable=name,
                name=name,
                parameters=[params_file, *write_overrides(name, overrides)],
                ros_arguments=remappings.get(name),
                **({"sigterm_timeout": str(STOP_TIME)} if name == "controller" else {}),
                additional_env=environment_for(name, CONFIG, os.environ),
                **shared,
            )
            for name, overrides in watching.items()
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": ("", "The model folder. It is needed unless params_file names one."),
        "image": ("image", "The camera topic, without /compressed."),
        "backend": ("", "auto, tensorrt or onnxruntime. It overrides params_file."),
        "precision": ("", "fp32 or fp16. It overrides params_file."),
        "params_file": (str(CONFIG / "vehicle.yaml"), "The parameters of the nodes."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "use_sim_time": (
            "",
            "With true, the nodes take the time from /clock. It overrides params_file.",
        ),
        "respawn": ("false", "Restart a node that has died."),
        "monitor": (
            "",
            "Also run the monitor, on this steering topic. With true, it takes the topic in "
            "params_file.",
        ),
        "rviz": ("false", "Show the paths and the overlay in RViz."),
        "control": (
            "",
            "Also run the controller, with this message: ackermann, twist, twist_stamped or "
            "autoware. It is silent until it is engaged.",
        ),
        "command": ("command", "The topic of the controller's command."),
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=nodes)])
