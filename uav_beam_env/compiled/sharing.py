"""How threads share the rows of a batch without the GIL.

Each works through its own part, whose data stay in its core's cache from step to step, and then
helps with the others'. Rows are independent, so who takes which changes no result.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from uav_beam_env.compiled.jit import kernel

_ROWS_PER_CLAIM = 4
_SPACING = 16  # Each cursor has its own cache line.


def new_cursors(threads: int) -> np.ndarray:
    """Return the state of one shared pass over some rows."""
    return np.zeros((threads, _SPACING), np.int64)


@intrinsic
def _fetch_add(context: Any, array: Any, amount: Any) -> Any:
    """Add to the array's first element atomically, and return what it held."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, arguments[1], "monotonic")

    return types.int64(array, types.int64), build


@kernel
def claim_rows(cursors: np.ndarray, thread: int, count: int) -> tuple[int, int]:
    """Return the next range of `count` rows that no thread has taken; empty once all are."""
    threads = len(cursors)
    for turn in range(threads):
        owner = (thread + turn) % threads
        first = count * owner // threads + _fetch_add(cursors[owner], _ROWS_PER_CLAIM)
        end = count * (owner + 1) // threads
        if first < end:
            return first, min(first + _ROWS_PER_CLAIM, end)
    return 0, 0
