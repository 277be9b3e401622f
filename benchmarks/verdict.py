"""Helpers that measure time and memory, and print each figure beside its floor and its goal."""

import inspect
import itertools
import multiprocessing
import re
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "test"))  # for the helpers in support/

_failed = []


def check(name, value, *, at_most=None, at_least=None, floor=None):
    """Print a figure beside its goal, which is ``at_most`` or ``at_least``, and its floor.

    The floor is the worst value that a release may have, and only a figure beyond it fails. It
    allows for a noisy machine, and defaults to the goal.
    """
    goal, sign, side = (at_most, 1, "most") if at_least is None else (at_least, -1, "least")
    floor = goal if floor is None else floor
    shortfall = sign * (value - goal)
    distance = "met" if shortfall <= 0 else f"missed by {shortfall:.3g}"
    holds = sign * (value - floor) <= 0
    print(
        f"{name}: {value:.4g} (floor: at {side} {floor}, {'held' if holds else 'BROKEN'}; "
        f"goal: at {side} {goal}, {distance})",
        flush=True,
    )
    if not holds:
        _failed.append(name)


def finish():
    sys.exit(f"beyond the floor: {'; '.join(_failed)}" if _failed else 0)


def run_part(usage, *parts, convert=str):
    """Run the function that the command line names, with the arguments that follow the name."""
    name, *arguments = sys.argv[1:] or [""]
    try:
        part = {each.__name__: each for each in parts}[name]
        inspect.signature(part).bind(*arguments)
    except (KeyError, TypeError):
        sys.exit(usage)
    part(*map(convert, arguments))
    finish()


def measure_times(cases, calls):
    """Return the ms of every call of each (function, inputs). They alternate, to share the load."""
    times = {name: [] for name in cases}
    # Each case resumes where it stopped, so that its frames do not repeat too soon.
    loops = {name: itertools.cycle(inputs) for name, (_, inputs) in cases.items()}
    for _, (name, (function, _)) in itertools.product(range(20), cases.items()):
        for each in itertools.islice(loops[name], calls):
            began = time.perf_counter()
            function(each)
            times[name].append(1000 * (time.perf_counter() - began))
    for name, taken in times.items():
        median, p99 = np.percentile(taken, [50, 99])
        print(f"{name}: median {median:.3f} ms, mean {np.mean(taken):.3f} ms, p99 {p99:.3f} ms")
    return times


def median_times(cases, calls):
    return {name: np.median(taken) for name, taken in measure_times(cases, calls).items()}


def megabytes(field, pid="self"):
    """Return a process's MB: VmRSS (current), VmHWM (peak) or RssAnon (without the page cache)."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / 1e6


def watch_memory():
    """Return a list to which a thread appends this process's RssAnon in MB, at 20 Hz."""
    seen = []

    def watch():
        while True:
            seen.append(megabytes("RssAnon"))
            time.sleep(0.05)

    threading.Thread(target=watch, daemon=True).start()
    return seen


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
