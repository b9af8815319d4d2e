"""Random streams by block, and the threads that work through them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from tailwise.errors import InputError
from tailwise.numerics.types import Seed
from tailwise.numerics.validation import as_count

Item = TypeVar("Item")
Result = TypeVar("Result")


def as_generator(rng: Seed) -> np.random.Generator:
    """`numpy.random.default_rng`, with an error that names the argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a non-negative integer or a numpy Generator, not {rng!r}."
        ) from error


class Streams:
    """Independent generators, one to a block, derived from a seed and the block's number."""

    def __init__(self, rng: Seed) -> None:
        self._entropy = as_generator(rng).integers(2**32, size=4, dtype=np.uint32)

    def generator(self, *key: int) -> np.random.Generator:
        """The generator of a block. The same key always gives the same stream."""
        seed = np.random.SeedSequence(self._entropy, spawn_key=key)  # type: ignore[arg-type]
        return np.random.Generator(np.random.SFC64(seed))


def count_workers(workers: int | None) -> int:
    """The number of threads to use: None or -1 means every core that the process may use."""
    if workers is not None and workers != -1:
        return as_count(workers, "workers", 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None
) -> list[Result]:
    """``[function(item) for item in items]`` on threads that end with the call.

    No thread outlives the call, so forking stays safe. An error or Ctrl-C stops the others at
    their next item.
    """
    results: list[Any] = [None] * len(items)
    pending = iter(range(len(items)))

    def work() -> None:
        try:
            for index in pending:
                results[index] = function(items[index])
        finally:
            for _ in pending:
                pass

    helpers = min(count_workers(workers), len(items)) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        futures = [pool.submit(work) for _ in range(helpers)]
        work()
        for future in futures:
            future.result()
    return results
