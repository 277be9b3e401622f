"""Train a model, replay a drive through the real nodes, and write the report. See `make demo`.

On the rendered road, the model then takes the wheel too.
"""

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
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.drives.segment_writer import RATE
from icnlm_ros.training.evaluation.video import open_video
from icnlm_ros.training.rendering.faults import Fault
from icnlm_ros.training.rendering.track import GEOMETRY, SETTINGS_FILE, Track, record_track
from icnlm_ros.training.simulation import loop
from icnlm_ros.transport import no_frames_environment, profile_environment

CONFIG = Path(__file__).parent.parent / "config"
EXECUTABLES = Path(get_package_prefix("icnlm_ros"), "lib", "icnlm_ros")
TRAINING_ROADS, ROAD_SECONDS, EPOCHS = 6, 15, 4
FOG = Fault("fog", onset=20, growth=16)
TEST_ROAD = (100, 40, FOG)  # its seed, its seconds and its fault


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
    profile = no_frames_environment if node == "supervisor" else profile_environment
    return subprocess.Popen(command, env=environment | profile(CONFIG, environment))


def replay(model: Path, data: Path, recording: Path, rate: float, config: str) -> None:
    settings = {"config": Path(config)} if config else {}
    nodes = [
        start("player", data=data, **settings, record=recording, rate=rate, wait_for_nodes=True),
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


def take_the_wheel(model: Path, film: Path) -> None:
    """Until the car leaves its lane, since nobody answers the handover."""
    pipeline, requested = Pipeline(model), False
    steps = loop.drive(
        Track(*TEST_ROAD).moments(), pipeline, GEOMETRY.wheelbase, SimulationSettings()
    )
    with open_video(film, pipeline.model) as video:
        assert video is not None
        for index, step in enumerate(steps):
            moment, offset = step.moment, step.offsets[0]
            note = f"rendered; {offset:+.2f} m from the lane's centre"
            video.add(
                moment.stamp, step.rgb, step.prediction, step.decision, moment.tire_angle, note
            )
            if step.decision.requested != requested:
                requested = step.decision.requested
                place = f"{index / RATE:.2f} s, {abs(offset):.2f} m off centre"
                print(f"at {place}: {step.decision.description}")
            if step.departed[0]:
                print(f"at {index / RATE:.2f} s: with nobody taking over, the car leaves its lane")
                break
    print(f"video: {film}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--train", "--test", "--config"):
        parser.add_argument(name, default="")
    parser.add_argument("--out", type=Path, default=Path("build/demo"))
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    out, cache = given.out, ("--cache", given.out / "cache")
    if bool(given.train) != bool(given.test):
        sys.exit("error: give both TRAIN= and TEST=, or neither")

    if given.train:
        train, test = Path(given.train), Path(given.test)
        options = ["--config", given.config] if given.config else []
        if not test.exists():  # now, and not after training
            sys.exit(f"error: {test}: no such file or folder; name a drive as TEST=")
    else:
        print("== Rendering a road drive. These frames are rendered, not real.", flush=True)
        train, test = out / "rendered/train", out / "rendered/test"
        shutil.rmtree(out / "rendered", ignore_errors=True)
        for seed in range(TRAINING_ROADS):
            record_track(train, Track(seed, ROAD_SECONDS))
        record_track(test, Track(*TEST_ROAD))
        options = ["--epochs", str(EPOCHS), "--config", str(train / SETTINGS_FILE)]
        print(f"On the test road, fog begins to rise at {FOG.onset:g} s.")
    print(f"== Training on {train}", flush=True)
    icnlm("train", train, "--out", out / "model", "--seed", given.seed, *options, *cache)
    print(f"== Replaying {test} through player, perception and supervisor", flush=True)
    shutil.rmtree(out / "recording", ignore_errors=True)
    replay(out / "model", test, out / "recording", given.rate, given.config)
    print("== Scoring what the nodes published", flush=True)
    icnlm("evaluate", out / "model", out / "recording", "--out", out.absolute(), *cache)
    if not given.train:
        print("== The model at the wheel, on the same rendered road", flush=True)
        take_the_wheel(out / "model", out.absolute() / "overlay.mp4")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
