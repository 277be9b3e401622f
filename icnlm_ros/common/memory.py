"""A setting of the C allocator, for processes that free and allocate large buffers in a loop."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def keep_freed_memory(mebibytes: int) -> None:
    """Stop glibc from returning freed buffers to the system, which costs page faults per frame."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, mebibytes * 2**20)
