"""Time the cache and evaluation against bare PyAV, batch workers, and an epoch's overhead.

usage: data.py [SEGMENT]    A comma2k19 segment to copy; without it, a rendered one at 1164x874.
"""

import contextlib
import io
import logging
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from verdict import check, finish, in_new_process, watch_memory

from icnlm_ros import cli
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.settings import Settings
from icnlm_ros.training.common.workers import count_cores
from icnlm_ros.training.data.frames.cache import fill_cache
from icnlm_ros.training.data.frames.loading import choose_drives, load_labelled
from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.network.batches import Batches, RecordedFrames
from icnlm_ros.training.recipes import RECIPES
from support.fixtures import LATEST_MODEL
from support.sample_drive import render_drive

RECIPE, SETTINGS = replace(RECIPES["scratch"], epochs=1), Settings().updated(device="cpu")


def rendered_segment(folder):
    """Render a segment at comma2k19's frame size and near its bit rate of 5 Mbit/s."""
    render_drive(folder, segments=1, frames=400, seed=0)
    (video,) = folder.rglob("video.hevc")
    with av.open(video) as source:
        frames = [frame.reformat(1164, 874) for frame in source.decode(video=0)]
    with av.open(video, "w", format="hevc") as target:
        options = {"preset": "ultrafast", "x265-params": "log-level=none:bframes=0:bitrate=5000"}
        stream = target.add_stream("libx265", 20, options, width=1164, height=874)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, 1 / stream.codec_context.framerate
            target.mux(stream.encode(frame))
        target.mux(stream.encode(None))
    return video.parent


def bare_decoding(folder):
    def decode(path):
        with av.open(path) as container:
            container.streams.video[0].thread_count = 1
            for _ in container.decode(video=0):
                pass

    began = time.perf_counter()
    with ThreadPoolExecutor(count_cores()) as pool:
        list(pool.map(decode, folder.rglob("video.hevc")))
    return time.perf_counter() - began


def cache_ratio(folder):
    """Return decoding time / cache filling time. The two alternate, to share the same load."""
    bare = filling = 0.0
    for _ in range(4):
        bare += bare_decoding(folder)
        with tempfile.TemporaryDirectory() as cache:
            began = time.perf_counter()
            drives = choose_drives([folder], SETTINGS)
            fill_cache(drives, RECIPE.preprocessing(4 / 3), 1, Path(cache))
            filling += time.perf_counter() - began
    return bare / filling


def evaluation_ratio(folder):
    """Return the time of `evaluate` from an empty cache / the mean of two bare decodings."""
    bare = bare_decoding(folder)
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        began = time.perf_counter()
        assert not cli.main(
            ["evaluate", str(LATEST_MODEL), str(folder), "--out", out, "--cache", out]
        )
        seconds = time.perf_counter() - began
    return seconds / ((bare + bare_decoding(folder)) / 2)


def workers_ratio(folder):
    """Return the speed-up of two workers over one, making warped batches for an idle consumer."""
    recipe, seconds = replace(RECIPE, geometry=Geometry(2.65, 1.22, 0.44, 0.78)), {1: 0, 2: 0}
    with tempfile.TemporaryDirectory() as cache:
        drives, view = choose_drives([folder], SETTINGS), recipe.preprocessing(4 / 3)
        data = load_labelled(drives, view, SETTINGS.filters, Path(cache))
        batches = Batches([RecordedFrames(data, np.arange(len(data)), recipe, 32, 0)], recipe, 0)
        for workers in 3 * list(seconds):
            began = time.perf_counter()
            for _ in batches.make(range(300), workers):
                pass
            seconds[workers] += time.perf_counter() - began
    print(f"batches of one worker: {3 * 300 * 32 / seconds[1]:.0f} frames a second")
    return seconds[1] / seconds[2]


def ours(folder):
    """Return frames, seconds (to fill the cache, for an epoch, for its bare steps) and peak MB."""
    import torch

    from icnlm_ros.training.commands.train import make_trainer
    from icnlm_ros.training.network import objectives
    from icnlm_ros.training.network.cluster import join_cluster
    from icnlm_ros.training.network.pilotnet import PilotNet

    memory = watch_memory()
    with tempfile.TemporaryDirectory() as scratch, join_cluster("cpu") as cluster:
        began = time.perf_counter()
        drives = choose_drives([folder], SETTINGS)
        folders = Path(scratch), Path(scratch)
        trainer = make_trainer(drives, SETTINGS, RECIPE, cluster, *folders)
        data, filling = trainer.data, time.perf_counter() - began

        objective = objectives.copula(fit_margin(data.angles), RECIPE.robust_loss)
        network = PilotNet(RECIPE).to(memory_format=torch.channels_last)
        optimizer = torch.optim.AdamW(network.parameters(), fused=True)
        images, targets = 255 * torch.rand(32, 3, RECIPE.height, RECIPE.width), torch.rand(32, 1)

        def bare_step():
            began = time.perf_counter()
            optimizer.zero_grad()
            outputs = network(images, torch.zeros(32), cluster.has_bfloat16())
            objective.loss(*outputs, targets).backward()
            optimizer.step()
            return time.perf_counter() - began

        steps = [bare_step() for _ in range(110)][10:]
        began = time.perf_counter()
        trainer.train("epoch", np.arange(len(data)), objective)
        epoch = time.perf_counter() - began
        steps += [bare_step() for _ in range(100)]
    return len(data), filling, epoch, np.mean(steps) * (len(data) // 32), max(memory)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        segment = Path(sys.argv[1]) if sys.argv[1:] else rendered_segment(Path(scratch, "source"))
        results = []
        for copies in (4, 40):
            folder = Path(scratch, str(copies))
            for number in range(copies):
                shutil.copytree(segment, folder / "rendered_copy" / str(number))
            results.append(in_new_process(ours, folder))
            frames, filling, epoch, bare, memory = results[-1]
            print(
                f"{frames} frames: cache {frames / filling:.0f} a second, training "
                f"{frames / epoch:.0f}, bare network {frames / bare:.0f}; {memory:.0f} MB",
                flush=True,
            )
        logging.disable(logging.WARNING)
        small = Path(scratch, "4")
        check("cache rate / decoding's", cache_ratio(small), at_least=0.9, floor=0.6)
        check("evaluate's time / decoding's", evaluation_ratio(folder), at_most=1.5, floor=2.4)
        check("batch rate of two workers / one's", workers_ratio(small), at_least=1.7, floor=1.3)
    check("epoch rate / bare network's", bare / epoch, at_least=0.8, floor=0.55)
    check(
        "time at ten times the frames / time",
        (filling + epoch) / sum(results[0][1:3]),
        at_most=11,
        floor=15,
    )
    check("memory outside the page cache, MB", memory, at_most=4000)
    finish()


if __name__ == "__main__":
    main()
