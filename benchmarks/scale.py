"""Time the commands at comma2k19's scale: 2,019 segments of two cars, with 2.4 million frames.

The labels are synthetic. The work on pixels would take hours, so it is stubbed out: decoding,
training, and running the network in train and evaluate. All other code runs unchanged.

usage: scale.py [STEP...]    A STEP is discover, train, calibrate or evaluate.
"""

import contextlib
import io
import itertools
import logging
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from verdict import check, finish, in_new_process, watch_memory

from icnlm_ros import cli
from icnlm_ros.settings import Settings
from icnlm_ros.training.data.drives import comma2k19
from icnlm_ros.training.data.drives.segment_writer import write_array
from icnlm_ros.training.data.frames import loading
from icnlm_ros.training.data.frames.cache import fill_cache
from support.fixtures import MODEL
from support.sample_drive import render_drive

SEGMENTS, FRAMES, ROUTE_LENGTHS = 2019, 1189, (3, 8, 11, 16, 22)


def write_set(scratch):
    """Write the segments. Each has its own labels at 100 Hz, and all share one rendered video."""
    render_drive(scratch / "source", segments=1, frames=FRAMES, seed=0)
    (video,) = (scratch / "source").rglob(comma2k19.VIDEO)
    times, road = (
        np.load(video.parent / name) for name in (comma2k19.FRAME_TIMES, "rendered/mean")
    )
    ticks, random = np.linspace(times[0], times[-1], 5 * FRAMES), np.random.default_rng(0)
    routes = enumerate(zip(itertools.cycle(comma2k19.CARS), itertools.cycle(ROUTE_LENGTHS)))
    names = (
        f"Chunk_{route % 10 + 1}/{car}|2018-07-27--{route // 60:02}-{route % 60:02}-00/{number}"
        for route, (car, length) in routes
        for number in range(length)
    )
    for name in itertools.islice(names, SEGMENTS):
        folder, wander = scratch / "set" / name, random.normal(0, 2, len(times[::20]))
        angles = np.interp(ticks, times, road) + np.interp(ticks, times[::20], wander)
        write_array(folder / comma2k19.FRAME_TIMES, times)
        for signal, values in ((comma2k19.STEERING, angles), (comma2k19.SPEED, 0 * ticks + 25)):
            write_array(folder / signal / "t", ticks)
            write_array(folder / signal / "value", values.round(1))
        (folder / comma2k19.VIDEO).hardlink_to(video)


def decode_only_one(drives, preprocessing, every, cache):
    (first,), _ = fill_cache(drives[:1], preprocessing, every, cache)
    cached, links = [], Path(tempfile.mkdtemp(dir=cache))
    for number, drive in enumerate(drives):
        log, folder = drive.log(), links / str(number)
        folder.symlink_to(first.folder)
        own = {name: getattr(first, name).copy() for name in ("stamps", "status", "rows")}
        own |= {"angles": log.steering.at(first.stamps), "speeds": log.speed.at(first.stamps)}
        names = {"name": drive.name, "route": drive.route, "folder": folder}
        cached.append(replace(first, vehicle=log.vehicle, **names, **own))
    return cached, {}


def synthetic_outputs(network, data, scene_rows, _offset_weights=None):
    """Simulate ReLU features that correlate with the labels, for each frame and its mirror."""
    random, count = np.random.default_rng(len(scene_rows)), len(data)
    signal = data.angles / data.angles.std() + random.normal(0, 0.3, count)
    features = np.full((count, 22), 16, np.float32)
    for column, side in itertools.product(range(10), (0, 1)):
        active = (-1) ** (column + side) * signal + random.normal(0.5 - column / 4, 0.2, count)
        features[:, 11 * side + column] = np.maximum(active, 0)
    scene = random.random((scene_rows.sum(), sum(network.scene_groups)), np.float32)
    log_error = random.normal(-1.5, 0.3, (count, 2)).astype(np.float32)
    return {"features": features, "scene": scene, "log_error": log_error}


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()):
        assert cli.main(list(map(str, arguments))) == 0


def discover(scratch):
    drives = loading.choose_drives([scratch / "set"], Settings())
    assert sum(drive.frame_count() for drive in drives) == SEGMENTS * FRAMES
    assert all(drive.log().has_speed for drive in drives)


def train(scratch):
    from icnlm_ros.training.commands import train as training
    from icnlm_ros.training.network.pilotnet import PilotNet

    def untrained(trainer, *_):
        return PilotNet(trainer.recipe).eval()

    with (
        patch.object(training.Trainer, "train", untrained),
        patch.object(training, "run_on_all", synthetic_outputs),
    ):
        options = ("--recipe", "scratch", "--out", scratch / "model", "--cache", scratch)
        command("train", scratch / "set", *options)


def calibrate(scratch):
    command("calibrate", MODEL, scratch / "set", "--out", scratch / "fitted", "--cache", scratch)


def evaluate(scratch):
    from icnlm_ros.training.evaluation import evaluate as evaluation
    from icnlm_ros.training.fitting.scoring.scores import ScoreSheet

    real_follow, first = evaluation.follow, []

    def follow(number, run, model, *others):
        """Reuse the first drive's records, with this drive's labels and noisy predictions."""
        if not first:
            first.append(real_follow(number, run, model, *others))
        frames, random = first[0].frames.copy(), np.random.default_rng(number)
        angles, sheet = run.angles[frames["index"]], ScoreSheet(model.margin)
        frames["run"], frames["angle"], frames["raw_angle"] = number, angles, angles
        scale = random.uniform(0.1, 0.5, len(frames))
        location = random.normal(model.margin.to_z(angles), scale)
        sheet.add_copulas(model.margin, location, scale, angles)
        return first[0]._replace(frames=frames, sheets=[sheet])

    with patch.object(evaluation, "follow", follow):
        command("evaluate", MODEL, scratch / "set", "--out", scratch / "report", "--cache", scratch)


def measure(step, scratch):
    logging.disable(logging.WARNING)
    memory, began = watch_memory(), time.perf_counter()
    with patch.object(loading, "fill_cache", decode_only_one):
        step(scratch)
    return (time.perf_counter() - began) / 60, max(memory)


def main():
    steps = {step.__name__: step for step in (discover, train, calibrate, evaluate)}
    with tempfile.TemporaryDirectory() as name:
        write_set(scratch := Path(name))
        for step in sys.argv[1:] or steps:
            minutes, memory = in_new_process(measure, steps[step], scratch)
            check(f"{step}, minutes", minutes, at_most=10)
            check(f"{step}, MB outside the page cache", memory, at_most=4000)
        for page in scratch.glob("report/report.html"):
            check("report.html, MB", page.stat().st_size / 1e6, at_most=5)
    finish()


if __name__ == "__main__":
    main()
