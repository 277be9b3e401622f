"""Train a model, replay a drive through the real nodes, and write the report. See `make demo`.

On the rendered road, the model then drives the simulator's car into fog.
"""

import argparse
import shutil
import sys
from pathlib import Path

from drive import drive
from replay import icnlm, play

from icnlm_ros.training.simulator.rendered_road.faults import Fault
from icnlm_ros.training.simulator.rendered_road.track import SETTINGS_FILE, Track, record_track

TRAINING_ROADS, ROAD_SECONDS, EPOCHS = 6, 15, 4
FOG = Fault("fog", onset=10, growth=12)
TEST_ROAD = (100, 24, FOG)  # its seed, its seconds and its fault
DRIVE = {"seed": 101, "fault": "fog", "fault_onset": 10, "fault_growth": 16}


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
        if not test.exists():  # fail now, and not after training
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
    play(out / "model", test, out / "recording", given.rate, given.config)
    print("== Scoring what the nodes published", flush=True)
    icnlm("evaluate", out / "model", out / "recording", "--out", out.absolute(), *cache)
    if not given.train:
        print("== The model at the wheel: simulator, perception, supervisor and controller")
        print(
            f"Fog rises after {DRIVE['fault_onset']} s. The car should stop in its lane.",
            flush=True,
        )
        drive(out / "model", out.absolute() / "overlay.mp4", 60.0, **DRIVE)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
