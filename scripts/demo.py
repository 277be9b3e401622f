"""Train a model, replay a drive through the real nodes, and write the report. See `make demo`.

On the rendered road, the model then takes the wheel too.
"""

import argparse
import shutil
import sys
from pathlib import Path

from replay import icnlm, play

from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.drives.segment_writer import RATE
from icnlm_ros.training.evaluation.video import open_video
from icnlm_ros.training.rendering.faults import Fault
from icnlm_ros.training.rendering.track import GEOMETRY, SETTINGS_FILE, Track, record_track
from icnlm_ros.training.simulation import loop

TRAINING_ROADS, ROAD_SECONDS, EPOCHS = 6, 15, 4
FOG = Fault("fog", onset=20, growth=16)
TEST_ROAD = (100, 40, FOG)  # its seed, its seconds and its fault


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
                print(f"at {index / RATE:.2f} s: nobody has taken over, so the car leaves its lane")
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
    play(out / "model", test, out / "recording", given.rate, given.config)
    print("== Scoring what the nodes published", flush=True)
    icnlm("evaluate", out / "model", out / "recording", "--out", out.absolute(), *cache)
    if not given.train:
        print("== The model at the wheel, on the same rendered road", flush=True)
        print("The fog should bring a handover before the car leaves its lane.", flush=True)
        take_the_wheel(out / "model", out.absolute() / "overlay.mp4")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
