"""Train on four tracks of TORCS, and drive six others. The starter drives one of the four.

The model then drives the four with a strict safety driver, learns from the takeovers, and drives
the six again.
"""

import argparse
import math
import subprocess
from contextlib import ExitStack
from pathlib import Path

from laps import torcs
from laps.driver import RECORDING_PERIOD, SETTLING, offset, record, recorder
from laps.protocol import PERIOD, drive
from laps.results import Figures, draw
from verdict import check, finish

from icnlm_ros import Predictor
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.model.folder import load_model
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.evaluation.video import open_video

TRAINING_TRACKS = ("alpine-2", "g-track-2", "e-track-2", "forza")
TEST_TRACKS = ("alpine-1", "e-track-3", "eroad", "g-track-1", "street-1", "wheel-1")
STARTERS_TRACK = "alpine-2"
RECORDED_SECONDS, METRES, FILMED_SECONDS = 90, 1500, 30
STRICT = 0.6  # [m] from its line, at which the safety driver takes over to teach the model
LAPS = Path(__file__).with_name("laps")


def in_parallel(task, items):
    return list(ordered_map(task, items, count_workers(len(items))))


def train(out, seed, *source):
    options = ("--config", LAPS / "car.yaml", "--seed", seed, "--out", out)
    subprocess.run(list(map(str, ("icnlm", "train", *source, *options))), check=True)
    return out


def run(installation, model, track, out):
    """Drive one track, write its map and the video of its beginning, and return its steps."""
    steps = []
    with ExitStack() as stack:
        world = stack.enter_context(torcs.race(installation, track, PERIOD))
        predictor = stack.enter_context(Predictor(model))
        video = stack.enter_context(open_video(out / f"{track}.mp4", load_model(model)))
        for step in drive(world, predictor.predict, METRES):
            if step.state.time < SETTLING + FILMED_SECONDS:
                who = "the model" if step.engaged else "the safety driver"
                note = f"TORCS: {who} drives, {offset(step.state):+.1f} m"
                stamp = round(step.state.time * NANOSECONDS)
                video.add(stamp, world.rgb, step.prediction, step.decision, math.nan, note)
            steps.append(step._replace(prediction=None))
    draw(steps, track, out / f"{track}.png")
    print(f"{track}: {Figures.of(steps)}", flush=True)
    return steps


def run_all(installation, model, out):
    out.mkdir(parents=True, exist_ok=True)
    runs = in_parallel(lambda track: run(installation, model, track, out), TEST_TRACKS)
    found = Figures.of([step for steps in runs for step in steps])
    print(f"all: {found}")
    return found


def record_takeovers(installation, model, track, out):
    """Record the model's driving with the flag `engaged`, and return the number of takeovers."""
    count, every = 0, round(RECORDING_PERIOD / PERIOD)
    with (
        torcs.race(installation, track, PERIOD) as world,
        Predictor(model) as predictor,
        recorder(out) as add,
    ):
        for number, step in enumerate(drive(world, predictor.predict, METRES, STRICT)):
            count += bool(step.takeover)
            if number % every == 0:
                add(world.rgb, step.state, step.angle, step.engaged)
    return count


def learn_from_takeovers(installation, model, drives, out, seed):
    def record_one(track):
        return record_takeovers(installation, model, track, out / "drives" / track)

    print(f"takeovers on the training tracks: {sum(in_parallel(record_one, TRAINING_TRACKS))}")
    return train(out / "model", seed, drives, out / "drives", "--init", model)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for TORCS, the drives and the results")
    parser.add_argument("--model", default="", help="drive this model, and train none")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    folder = given.folder.resolve()
    installation, drives, out = folder / "torcs", folder / "drives", folder / f"seed-{given.seed}"
    subprocess.run([LAPS / "install", installation], check=True)
    if not (model := given.model and Path(given.model)):
        missing = [track for track in TRAINING_TRACKS if not (drives / track).exists()]
        in_parallel(lambda t: record(installation, t, RECORDED_SECONDS, drives / t), missing)
        model = train(out / "model", given.seed, drives)

    found = run_all(installation, model, out)
    check("departures", found.departures, at_most=3, floor=6)
    check("departures with no request", found.unannounced, at_most=1, floor=5)
    check("share of the distance driven by the model", found.share, at_least=0.85, floor=0.8)
    check("its speed, m/s", found.speed, at_least=13, floor=11)
    if not given.model:
        taught = learn_from_takeovers(installation, model, drives, out / "takeovers", given.seed)
        added = run_all(installation, taught, out / "takeovers").departures - found.departures
        check("departures that the takeovers add", added, at_most=0, floor=2)
        starter = train(out / "starter", given.seed, "--frame-size", torcs.WIDTH, torcs.HEIGHT)
        found = Figures.of(run(installation, starter, STARTERS_TRACK, out))
        check("the starter's departures", found.departures, at_most=1, floor=2)
        check("the starter's share of the distance", found.share, at_least=0.75, floor=0.65)
    print(f"maps and videos: {out}")
    finish()


if __name__ == "__main__":
    main()
