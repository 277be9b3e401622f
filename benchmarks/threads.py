"""Time training with the default threads against one thread, while another process loads a core."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from verdict import check, finish

from support.sample_drive import render_drive

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def train(scratch, **threads):
    """Return the seconds that the whole `train` command takes."""
    environment = {
        name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES
    }
    command = [sys.executable, "-m", "icnlm_ros", "train", scratch / "drive", "--epochs", "4"]
    command += ["--cache", scratch / "cache", "--out", scratch / "model"]
    began = time.perf_counter()
    subprocess.run(command, env=environment | threads, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as name:
        render_drive((scratch := Path(name)) / "drive", segments=3, frames=300, seed=0)
        train(scratch)  # fills the cache
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                pairs = [(train(scratch), train(scratch, OMP_NUM_THREADS="1")) for _ in range(2)]
            finally:
                busy.kill()
    default, one = (sum(each) / len(pairs) for each in zip(*pairs, strict=True))
    print(f"default threads {default:.1f} s, one thread {one:.1f} s")
    check("time with the default threads / one thread's", default / one, at_most=1.3, floor=1.5)
    finish()


if __name__ == "__main__":
    main()
