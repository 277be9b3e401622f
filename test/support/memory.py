"""How much memory a call takes."""

import tracemalloc


def peak_bytes(call):
    """The lower of two peaks. Python can enlarge its table of names, by megabytes, in either."""
    peaks = []
    for _ in range(2):
        tracemalloc.start()
        try:
            call()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return min(peaks)
