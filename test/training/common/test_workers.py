import ctypes
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.workers import ordered_images, ordered_map, thread_pool


@pytest.mark.parametrize("workers", [0, 1, 3])
def test_results_keep_their_order(workers):
    def slowly(number):
        time.sleep(0.002 * (number % 3))
        return number**2

    assert list(ordered_map(slowly, range(30), workers)) == [number**2 for number in range(30)]


@pytest.mark.parametrize("workers", [0, 1, 3])
def test_no_worker_overwrites_the_image_that_a_slow_caller_holds(workers):
    def paint(step, image):
        image[:] = step
        return -step

    seen = []
    for image, result in ordered_images(paint, range(5, 40), workers, (2, 3)):
        time.sleep(0.005)
        seen.append((image.min(), image.max(), result))
    assert seen == [(step, step, -step) for step in range(5, 40)]


def test_a_pools_threads_have_freed_their_native_data_before_anything_can_fork():
    libc, key = ctypes.CDLL(None), ctypes.c_uint()
    assert libc.pthread_key_create(ctypes.byref(key), libc.usleep) == 0

    def linger():
        """Make the thread sleep as it exits: its key's destructor is usleep."""
        assert libc.pthread_setspecific(key, ctypes.c_void_p(200_000)) == 0
        return threading.get_native_id()

    with thread_pool() as pool:
        thread = pool.submit(linger).result()
    assert str(thread) not in os.listdir("/proc/self/task")
    libc.pthread_key_delete(key)


def test_a_workers_error_or_death_is_reported():
    def refuse(number):
        raise IcnlmError(f"not {number}")

    with pytest.raises(IcnlmError, match="not 0"):
        list(ordered_map(refuse, range(9), 2))
    with pytest.raises(IcnlmError, match="has died"):
        list(ordered_map(lambda _: os._exit(1), range(9), 2))


def test_workers_end_with_a_parent_that_is_killed():
    program = (
        "import os, time\n"
        "from icnlm_ros.training.common.workers import ordered_map\n"
        "for pid in ordered_map(lambda _: os.getpid(), range(9), 2):\n"
        "    print(pid, flush=True)\n"
        "    time.sleep(60)\n"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        status = Path(f"/proc/{int(parent.stdout.readline())}/status")
        assert status.exists()
        parent.send_signal(signal.SIGKILL)
        parent.communicate(timeout=20)  # the pipe closes only when every worker has ended


def test_a_worker_leaves_the_garbage_that_it_inherits(tmp_path):
    class Cycle:
        def __init__(self):
            self.itself = self

        def __del__(self):
            (tmp_path / str(os.getpid())).touch()

    gc.disable()
    try:
        Cycle()
        list(ordered_map(lambda _: gc.collect(), range(4), 2))
    finally:
        gc.enable()
    gc.collect()
    assert [file.name for file in tmp_path.iterdir()] == [str(os.getpid())]
