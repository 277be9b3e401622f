"""Run perception and the supervisor, and optionally the monitor and the controller."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from icnlm_ros.nodes.process.launching import (
    FLAGS,
    flag,
    node_options,
    params_file_of,
    rviz_options,
)

CONFIG = Path(get_package_share_directory("icnlm_ros")) / "config"
STOP_TIME = 30.0  # [s] that the controller gets at shutdown to stop the car, in place of 5
RESPAWN_DELAY = 2.0  # [s] for Fast DDS to let go of the dead process's shared memory


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    clock = {"use_sim_time": flag(given, "use_sim_time")} if given["use_sim_time"] else {}

    def node(name: str, values: dict[str, str], topic: str = "", **options: str) -> Node:
        """Describe a node. ``topic`` is also the name of the launch argument that remaps it."""
        # The first matching rule wins, and launch_ros puts a parent's before a node's remappings.
        is_remapped = topic and given[topic] != topic
        return Node(
            **node_options(name, CONFIG, given, values | clock),
            ros_arguments=["-r", f"{topic}:={given[topic]}"] if is_remapped else None,
            respawn=flag(given, "respawn"),
            respawn_delay=RESPAWN_DELAY,
            **options,
        )

    actions = []
    if flag(given, "rviz"):  # first, so that nothing has started if it is not installed
        rviz = rviz_options(CONFIG, params_file_of(given), given["namespace"], clock)
        actions.append(Node(**rviz))
    texts = {name: given[name] for name in ("model", "backend", "precision") if given[name]}
    actions += [node("perception", texts, "image"), node("supervisor", {})]
    if (monitor := given["monitor"]) and FLAGS.get(monitor.lower(), True):
        topic = {} if monitor.lower() in FLAGS else {"steering_topic": monitor}
        actions.append(node("monitor", topic))
    if given["control"]:
        message = {"message": given["control"]}
        actions.append(node("controller", message, "command", sigterm_timeout=str(STOP_TIME)))
    return actions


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
