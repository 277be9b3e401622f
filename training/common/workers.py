"""Pools of threads, and of forked processes for work that holds the GIL."""

import gc
import itertools
import math
import mmap
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_AHEAD = 3  # items that are submitted in advance, per worker
_task: Callable[[Any], Any]


def count_cores() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0))


def count_workers(items: int) -> int:
    """Return one worker per core or item, or 0 if that would be a single worker."""
    workers = min(count_cores(), items)
    return workers if workers > 1 else 0


@contextmanager
def one_opencv_thread() -> Iterator[None]:
    """Turn off OpenCV's own threads, for work that is already parallel by drive or batch."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        cv2.setNumThreads(threads)


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """Provide one thread per core, and wait on exit until they have ended, so that a fork is safe.

    Python's join returns while a thread still frees its native data. OpenCV holds a lock for that,
    and a process that is forked at that moment deadlocks.
    """
    tasks: list[Path] = []

    def register() -> None:
        tasks.append(Path(f"/proc/self/task/{threading.get_native_id()}"))

    with ThreadPoolExecutor(count_cores(), initializer=register) as pool:
        yield pool
    while any(task.exists() for task in tasks):
        time.sleep(0.001)


def ordered_map(
    task: Callable[[_Item], _Result], items: Iterable[_Item], workers: int
) -> Generator[_Result, None, None]:
    """Map in order, a few items ahead, in forked workers; or in this process if there are none.

    Only items and results are pickled, so ``task`` may hold any data, but it must not use a GPU.
    Any earlier threads must have come from ``thread_pool``.
    """
    if not workers:
        yield from map(task, items)
        return
    items, context = iter(items), multiprocessing.get_context("fork")
    with one_opencv_thread():  # a fork does not inherit OpenCV's threads
        pool = ProcessPoolExecutor(workers, context, _start_worker, (task,))
        try:
            jobs = (pool.submit(_run, item) for item in items)
            # The first job forks the workers, which must never collect the objects they inherit:
            # freeing one, such as a video's scaler, may wait for threads that a fork lacks.
            gc.freeze()
            try:
                waiting = deque(itertools.islice(jobs, _AHEAD * workers))
            finally:
                gc.unfreeze()
            while waiting:
                result = waiting.popleft().result()
                waiting.extend(itertools.islice(jobs, 1))
                yield result
        except BrokenProcessPool as error:
            raise IcnlmError(
                "a worker process has died, most likely for lack of memory; close other programs, "
                "and run the command again"
            ) from error
        finally:
            pool.shutdown(cancel_futures=True)


def ordered_images(
    task: Callable[[int, Array], _Result], steps: range, workers: int, shape: tuple[int, ...]
) -> Generator[tuple[Array, _Result], None, None]:
    """Map like ``ordered_map``, for a task that also fills the uint8 array that it is passed.

    The arrays are in shared memory, since a pipe would add 50% to the time of making them. Each one
    is valid only until the caller asks for the next.
    """
    count = _AHEAD * workers + 1
    slots = np.ndarray((count, *shape), np.uint8, mmap.mmap(-1, count * math.prod(shape)))

    def fill(index: int) -> _Result:
        return task(steps[index], slots[index % count])

    with closing(ordered_map(fill, range(len(steps)), workers)) as results:
        for index, result in enumerate(results):
            yield slots[index % count], result


def _start_worker(task: Callable[[Any], Any]) -> None:
    global _task
    _task = task
    for number in (signal.SIGINT, signal.SIGTERM):  # die silently; the parent reports it
        signal.signal(number, signal.SIG_DFL)
    threadpool_limits(1, "blas")
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _run(item: Any) -> Any:
    return _task(item)
