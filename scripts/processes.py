"""Running the nodes as processes on this host alone, where there is no `ros2 launch`."""

import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ament_index_python.packages import get_package_prefix

from icnlm_ros.nodes.process.launching import environment_for

CONFIG = Path(__file__).parent.parent / "config"
EXECUTABLES = Path(get_package_prefix("icnlm_ros"), "lib", "icnlm_ros")
Process = subprocess.Popen[bytes]


def isolation() -> dict[str, str]:
    """Return the environment variables that keep ROS on this host, in a domain of its own."""
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    domain = str(1 + os.getpid() % 100)
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": domain, **humble}


def start(node: str, changes: str, **parameters: object) -> Process:
    """Start a node. ``changes`` names the file in config/ that goes on top of vehicle.yaml."""
    command = [str(EXECUTABLES / node), "--ros-args", "--log-level", "error"]
    for name in ("vehicle.yaml", changes):
        command += ["--params-file", str(CONFIG / name)]
    for name, value in parameters.items():
        text = "'" + str(value).replace("'", "''") + "'" if isinstance(value, Path) else value
        command += ["-p", f"{name}:={text}"]
    environment = os.environ | isolation()
    return subprocess.Popen(command, env=environment | environment_for(node, CONFIG, environment))


def stop(nodes: Sequence[Process]) -> bool:
    """Interrupt the nodes, wait for them, and return whether all have exited cleanly."""
    for node in nodes:
        node.send_signal(signal.SIGINT)
    codes = [node.wait() for node in nodes]
    return not any(codes)
