"""Replay a recording through the real nodes, then write the report on what they published."""

import os
import time
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, ExecuteProcess, OpaqueFunction
from launch.events.process import ProcessExited, ShutdownProcess
from launch_ros.actions import Node

from icnlm_ros.nodes.process.launching import flag, node_options, params_file_of, rviz_options

CONFIG = Path(get_package_share_directory("icnlm_ros")) / "config"


def then(*actions: Action) -> object:
    """Return an exit handler that runs the actions after a clean exit, or fails the launch."""

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode:
            raise RuntimeError(f"{event.process_name} failed; its own message is above")
        return list(actions)

    return on_exit


def replay(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    model, data, out, config = (
        os.path.expanduser(given[name]) for name in ("model", "data", "out", "config")
    )
    recording = str(Path(out) / time.strftime("recording-%Y%m%d-%H%M%S"))
    icnlm = str(Path(get_package_prefix("icnlm_ros")) / "lib" / "icnlm_ros" / "icnlm")
    report = ExecuteProcess(
        cmd=[icnlm, "evaluate", model, recording, "--out", out],
        name="report",
        output="screen",
        on_exit=then(),
    )
    changes = yaml.safe_load((CONFIG / "replay.yaml").read_text(encoding="utf-8"))

    def node(name: str, after: list[Action], texts: dict[str, str], **values: object) -> Node:
        values |= changes.get(f"/**/{name}", {}).get("ros__parameters", {})
        values |= {key: text for key, text in texts.items() if text}
        return Node(**node_options(name, CONFIG, given, values), on_exit=then(*after))

    nodes = [
        node("perception", [], {"model": model, "backend": given["backend"]}),
        node("supervisor", [], {}),
    ]
    if flag(given, "rviz"):  # first, so that nothing has started if it is not installed
        rviz = rviz_options(
            CONFIG, params_file_of(given), given["namespace"], {"use_sim_time": True}
        )
        nodes.insert(0, Node(**rviz))
    stop_nodes = EmitEvent(event=ShutdownProcess(process_matcher=lambda action: action in nodes))
    files = {"data": data, "config": config, "record": recording}
    if not params_file_of(given).samefile(CONFIG / "vehicle.yaml"):
        files["params_file"] = str(params_file_of(given))
    rate = float(given["rate"])
    return [*nodes, node("player", [stop_nodes, report], files, rate=rate, wait_for_nodes=True)]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": (None, "The model folder."),
        "data": (None, "A bag or any other drive, or a folder of them."),
        "out": ("replay", "The folder for the recording and the report."),
        "rate": (
            "1.0",
            "The speed of playing, where 1 is real time. 0 sends each frame when the last is "
            "answered.",
        ),
        "config": ("", "A settings file, for a drive whose topics or units must be named."),
        "backend": ("", "auto, tensorrt or onnxruntime. It overrides params_file."),
        "params_file": (str(CONFIG / "vehicle.yaml"), "The parameters of the nodes."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "rviz": ("false", "Show the paths and the overlay in RViz while the drive plays."),
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=replay)])
