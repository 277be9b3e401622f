import gc
import io
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from icnlm_ros.common.files import read_array


def test_threads_read_healthy_arrays_while_garbage_is_collected():
    np.save(saved := io.BytesIO(), np.arange(3))

    def read(depth):
        """Read at a depth of the stack that differs between threads, which the fault needs."""
        return read(depth - 1) if depth else read_array(io.BytesIO(saved.getvalue())).sum()

    def let_another_thread_run(phase, info):
        if sys._getframe(1).f_globals["__name__"] == "ast":
            time.sleep(1e-4)

    usual = gc.get_threshold()
    gc.set_threshold(1)
    gc.callbacks.append(let_another_thread_run)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(read, range(200))) == {3}
    finally:
        gc.callbacks.remove(let_another_thread_run)
        gc.set_threshold(*usual)
