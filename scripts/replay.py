"""Play a drive through the real nodes, and write the report. See `make replay`.

It does what replay.launch.py does, where there is no `ros2 launch`.
"""

import argparse
import sys
import time
from pathlib import Path

import processes

from icnlm_ros import cli


def icnlm(*arguments: object) -> None:
    if code := cli.main(list(map(str, arguments))):
        sys.exit(code)


def play(model: Path, data: Path, recording: Path, rate: float, config: str) -> None:
    """Run the nodes and record what they publish. Exit if a node fails."""
    settings = {"config": Path(config)} if config else {}
    player = {"data": data, **settings, "record": recording, "rate": rate, "wait_for_nodes": True}
    own: dict[str, dict[str, object]] = {
        "player": player,
        "perception": {"model": model},
        "supervisor": {},
    }
    nodes = [processes.start(name, "replay.yaml", **given) for name, given in own.items()]
    try:
        while all(node.poll() is None for node in nodes):
            time.sleep(0.05)
    finally:
        succeeded = processes.stop(nodes)
    if not succeeded:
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
