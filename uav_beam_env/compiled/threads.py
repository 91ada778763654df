"""Ordinary threads, made on first use. Numba's own thread pool can kill a forked worker."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

MAX_THREADS = 256


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process id: a forked child inherits its parent's pool without the threads."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="uav-beam")


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_together(task: Callable[..., None], shares: Sequence[tuple]) -> None:
    """Call `task(*share)` for every share at once, the first on this thread."""
    others = [_pool(os.getpid()).submit(task, *share) for share in shares[1:]]
    try:
        task(*shares[0])
    finally:
        wait(others)
    for other in others:
        other.result()
