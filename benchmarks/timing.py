"""The one way in which the benchmarks time a call."""

import time


def best_seconds(job, repeats=5, patience=5.0):
    """The fastest of a few calls; slow jobs get fewer."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)
