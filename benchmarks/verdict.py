"""Printing figures beside their targets, and measuring in a fresh process."""

import itertools
import multiprocessing
import re
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

_missed = []


def check(name, value, *, at_most=None, at_least=None):
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most}" if at_least is None else f"at least {at_least}"
    print(f"{name}: {value:.4g} (target: {target}) {'met' if met else 'MISSED'}", flush=True)
    if not met:
        _missed.append(name)


def finish():
    sys.exit(f"missed: {', '.join(_missed)}" if _missed else 0)


def median_times(cases, calls):
    """Each case is a function and its inputs. They take turns, to meet the same disturbances."""
    times = {name: [] for name in cases}
    for _, (name, (function, inputs)) in itertools.product(range(20), cases.items()):
        for each in itertools.islice(itertools.cycle(inputs), calls):
            began = time.perf_counter()
            function(each)
            times[name].append(1000 * (time.perf_counter() - began))
    for name, taken in times.items():
        median, p99 = np.percentile(taken, [50, 99])
        print(f"{name}: median {median:.3f} ms, mean {np.mean(taken):.3f} ms, p99 {p99:.3f} ms")
    return {name: np.median(taken) for name, taken in times.items()}


def megabytes(field, pid="self"):
    """VmRSS now, VmHWM at its peak, or RssAnon, which leaves out the page cache."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / 1e6


def watch_memory():
    """A list that gains this process's megabytes outside the page cache, twenty times a second."""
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
