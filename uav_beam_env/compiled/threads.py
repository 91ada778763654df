"""Ordinary threads, made on first use. Numba's own thread pool can kill a forked worker."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

MAX_THREADS = 256
_LINE_BYTES = 128

Arrays = TypeVar("Arrays", bound=tuple)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child inherits its parent's without the threads."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="uav-beam")


def available_cores() -> int:
    """Count the cores that this process may use, within its affinity and its container's quota."""
    from joblib import cpu_count  # It is slow to import, and a single env needs none of it.

    return cpu_count()


def aligned(array: np.ndarray) -> np.ndarray:
    """Return a copy of an array that starts at a cache line, and shares none with other data."""
    room = np.zeros(array.nbytes + 2 * _LINE_BYTES, np.uint8)
    start = -room.ctypes.data % _LINE_BYTES
    copy = room[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def isolated(arrays: Arrays) -> Arrays:
    """Return a copy of a named tuple of arrays, for one thread to write to.

    The allocator packs small arrays together, and threads that write to one line stall each other.
    """
    return type(arrays)(*map(aligned, arrays))


def run_together(task: Callable[[int], None], threads: int) -> None:
    """Call `task(0)` on this thread and `task(1)`, `task(2)`, ... on others, all at once."""
    others = [_pool(os.getpid()).submit(task, thread) for thread in range(1, threads)]
    try:
        task(0)
    finally:
        errors = [other.exception() for other in others]
    for error in filter(None, errors):
        raise error
