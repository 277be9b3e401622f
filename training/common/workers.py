"""Work shared among processes, where Python's lock would hold threads to one core."""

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
_AHEAD = 3  # items for each worker
_task: Callable[[Any], Any]


def count_cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0))


def count_workers(items: int) -> int:
    """One to a core, or none where one process would do."""
    workers = min(count_cores(), items)
    return workers if workers > 1 else 0


@contextmanager
def one_opencv_thread() -> Iterator[None]:
    """For work that is shared out by drive or by batch already."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        cv2.setNumThreads(threads)


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """A thread for each core. Afterwards they are wholly gone, so that it is safe to fork.

    Python's join returns while a thread still frees its libraries' data. OpenCV does that under a
    lock, and a fork that is made just then waits for the lock for ever.
    """
    tasks: list[Path] = []

    def note() -> None:
        tasks.append(Path(f"/proc/self/task/{threading.get_native_id()}"))

    with ThreadPoolExecutor(count_cores(), initializer=note) as pool:
        yield pool
    while any(task.exists() for task in tasks):
        time.sleep(0.001)


def ordered_map(
    task: Callable[[_Item], _Result], items: Iterable[_Item], workers: int
) -> Generator[_Result, None, None]:
    """As ``map``, a few items ahead. With no workers, it runs in this process.

    The workers are forks, so ``task`` may hold any data, but must not use a GPU. Only items and
    results are copied. Threads that came before must be those of ``thread_pool``.
    """
    if not workers:
        yield from map(task, items)
        return
    items, context = iter(items), multiprocessing.get_context("fork")
    with one_opencv_thread():  # a fork does not take OpenCV's own threads along
        pool = ProcessPoolExecutor(workers, context, _start_worker, (task,))
        try:
            jobs = (pool.submit(_run, item) for item in items)
            with _garbage_kept():  # the first job makes the forks
                waiting = deque(itertools.islice(jobs, _AHEAD * workers))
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


@contextmanager
def _garbage_kept() -> Iterator[None]:
    """A fork that is made meanwhile never collects the objects that it inherits.

    Freeing one, such as a video's scaler, may wait for ever for threads that the fork lacks.
    """
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def ordered_images(
    task: Callable[[int, Array], _Result], steps: range, workers: int, shape: tuple[int, ...]
) -> Generator[tuple[Array, _Result], None, None]:
    """As ``ordered_map``, for a task that also fills the bytes that it is given.

    They lie in shared memory, since a pipe would take half as long again as making them. Each
    array is the caller's only until it asks for the next.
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
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent does the reporting
        signal.signal(number, signal.SIG_DFL)
    threadpool_limits(1, "blas")
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _run(item: Any) -> Any:
    return _task(item)
