"""A helper that measures the peak memory of a call."""

import tracemalloc


def peak_bytes(call):
    """Return the lower peak of two calls, as Python's interned strings can add megabytes to one."""
    peaks = []
    for _ in range(2):
        tracemalloc.start()
        try:
            call()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return min(peaks)
