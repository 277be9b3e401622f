"""Train a model, replay a drive through the real nodes, and write the report. See `make demo`."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from ament_index_python.packages import get_package_prefix

from icnlm_ros import cli
from icnlm_ros.training.drives.rendered import render_drive
from icnlm_ros.transport import profile_environment

CONFIG = Path(__file__).parent.parent / "config"
EXECUTABLES = Path(get_package_prefix("icnlm_ros"), "lib", "icnlm_ros")


def icnlm(*arguments: object) -> None:
    if code := cli.main(list(map(str, arguments))):
        sys.exit(code)


def start(node: str, **parameters: object) -> "subprocess.Popen[bytes]":
    """As replay.launch.py does; the wheels have no `ros2 launch`."""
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
    return subprocess.Popen(command, env=environment | profile_environment(CONFIG, environment))


def replay(model: Path, data: Path, recording: Path, rate: float) -> None:
    nodes = [
        start("player", data=data, record=recording, rate=rate, wait_for_nodes=True),
        start("perception", model=model),
        start("supervisor"),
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
    for name in ("--train", "--test"):
        parser.add_argument(name, default="")
    parser.add_argument("--out", type=Path, default=Path("build/demo"))
    parser.add_argument("--rate", type=float, default=1.0)
    given = parser.parse_args()
    out, cache = given.out, ("--cache", given.out / "cache")
    if bool(given.train) != bool(given.test):
        sys.exit("error: give both TRAIN= and TEST=, or neither")

    if given.train:
        train, test, effort = Path(given.train), Path(given.test), []
        if not test.exists():  # now, and not after training
            sys.exit(f"error: {test}: no such file or folder; name a drive as TEST=")
    else:
        print("== Rendering a road drive. These frames are rendered, not real.", flush=True)
        train, test, effort = out / "rendered/train", out / "rendered/test", ["--epochs", "12"]
        render_drive(train, segments=6, frames=300, seed=0)
        render_drive(test, segments=1, frames=400, seed=1, failure=range(200, 240))
    print(f"== Training on {train}", flush=True)
    icnlm("train", train, "--out", out / "model", *effort, *cache)
    print(f"== Replaying {test} through player, perception and supervisor", flush=True)
    shutil.rmtree(out / "recording", ignore_errors=True)
    replay(out / "model", test, out / "recording", given.rate)
    print("== Scoring what the nodes published", flush=True)
    icnlm("evaluate", out / "model", out / "recording", "--out", out.absolute(), *cache)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
