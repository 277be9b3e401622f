"""Time each command as a user runs it, from an empty cache, on one drive and on all of them.

usage: commands.py CAR.yaml ONE_DRIVE DATA...

Each time is also given as a multiple of reading the same frames, in the same run.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from icnlm_ros.settings import Settings
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.frames.loading import choose_drives


def seconds_of(*command):
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - began


def time_commands(config, data):
    settings, began = Settings().updated(**read_config(Path(config))), time.perf_counter()
    drives = choose_drives(list(map(Path, data)), settings)
    count = sum(1 for drive in drives for _ in drive.frames())
    reading, first = time.perf_counter() - began, next(drives[0].frames())[1]
    print(f"{count} frames, which one core reads in {reading:.1f} s")
    with tempfile.TemporaryDirectory() as scratch:
        starter = Path(scratch, "starter")
        size = ("--frame-size", first.width, first.height, "--config", config)
        cache = ("--cache", Path(scratch, "cache"))
        print(f"a starter: {seconds_of('icnlm', 'train', *size, *cache, '--out', starter):.1f} s")
        print(f"info MODEL: {seconds_of('icnlm', 'info', starter):.2f} s")
        print(f"info DRIVE: {seconds_of('icnlm', 'info', data[0], '--config', config):.2f} s")
        for name in ("evaluate", "calibrate", "simulate", "to-bag", "train"):
            inputs = data if name in ("to-bag", "train") else [starter, *data]
            options = ["--config", config, "--out", Path(scratch, name)]
            if name not in ("simulate", "to-bag"):
                options += ["--cache", Path(scratch, f"{name}_cache")]
            seconds = seconds_of("icnlm", name, *inputs, *options)
            print(f"{name}: {seconds:.1f} s, {seconds / reading:.1f} times reading", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    bare = seconds_of(sys.executable, "-c", "import cv2, numpy, onnxruntime, scipy.special")
    print(f"icnlm --help: {seconds_of('icnlm', '--help'):.2f} s; its libraries load in {bare:.2f}")
    time_commands(sys.argv[1], sys.argv[2:3])
    time_commands(sys.argv[1], sys.argv[3:])
