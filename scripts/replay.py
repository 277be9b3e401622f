"""Play a drive through the real nodes, and write the report. See `make replay`.

It does what replay.launch.py does, where there is no `ros2 launch`.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from ament_index_python.packages import get_package_prefix

from icnlm_ros import cli
from icnlm_ros.transport import no_frames_environment, profile_environment

CONFIG = Path(__file__).parent.parent / "config"
EXECUTABLES = Path(get_package_prefix("icnlm_ros"), "lib", "icnlm_ros")


def icnlm(*arguments: object) -> None:
    if code := cli.main(list(map(str, arguments))):
        sys.exit(code)


def _start(node: str, **parameters: object) -> "subprocess.Popen[bytes]":
    command = [str(EXECUTABLES / node), "--ros-args", "--log-level", "error"]
    for name in ("vehicle.yaml", "replay.yaml"):
        command += ["--params-file", str(CONFIG / name)]
    for name, value in parameters.items():
        text = "'" + str(value).replace("'", "''") + "'" if isinstance(value, Path) else value
        command += ["-p", f"{name}:={text}"]
    environment = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
    }
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    profile = no_frames_environment if node == "supervisor" else profile_environment
    return subprocess.Popen(command, env=environment | profile(CONFIG, environment))


def play(model: Path, data: Path, recording: Path, rate: float, config: str) -> None:
    """What the nodes publish goes to ``recording``. A node that fails ends this program."""
    settings = {"config": Path(config)} if config else {}
    nodes = [
        _start("player", data=data, **settings, record=recording, rate=rate, wait_for_nodes=True),
        _start("perception", model=model),
        _start("supervisor"),
    ]
    try:
        while all(node.poll() is None for node in nodes):
            time.sleep(0.05)
    finally:
        for node in nodes:
            node.send_signal(signal.SIGINT)
        codes = [node.wait() for node in nodes]
    if any(codes):
        sys.exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--model", "--data", "--config"):
        parser.add_argument(name, default="")
    parser.add_argument("--out", type=Path, default=Path("build/replay"))
    parser.add_argument("--rate", type=float, default=1.0)
    given = parser.parse_args()
    if not (given.model and given.data):
        sys.exit("error: name a model and a drive, as in: make replay MODEL=my_model DATA=my_drive")
    model, data, out = (Path(each).expanduser() for each in (given.model, given.data, given.out))
    recording = out / time.strftime("recording-%Y%m%d-%H%M%S")
    play(model, data, recording, given.rate, given.config)
    icnlm("evaluate", model, recording, "--out", out)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
